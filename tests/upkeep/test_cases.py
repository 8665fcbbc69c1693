"""Small traces, each about one way in which placement can go wrong. They are in `cases`."""

from pathlib import Path

from orchestrator.engine import Checkpoint, Engine
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.model import Network
from orchestrator.settings.engine import EngineSettings
from tests.support.networks import Bench

CASES = Path(__file__).with_name("cases")


def start(name, **settings):
    """An empty network, and the case's events."""
    bench, network = Bench(), Network(load_topology(CASES / f"{name}.yaml"))
    catalogue = load_catalogue(CASES / "catalogue.yaml", print)
    setup = EngineSettings(**settings).setup()
    bench.engine = Engine(Checkpoint(network, catalogue=catalogue), setup)
    return bench, (CASES / f"{name}.jsonl").read_bytes().splitlines()


def test_a_chain_without_bandwidth_crosses_a_full_link():
    bench, events = start("full-link")
    for event in events:
        bench.accept(event)
