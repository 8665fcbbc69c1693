"""Small networks and events, with numbers chosen so that results can be worked by hand."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

from orchestrator.engine import Checkpoint, Engine, Reload
from orchestrator.formats.topology import load_topology
from orchestrator.model.catalogue import PAPER_CATALOGUE, Catalogue
from orchestrator.model.network import Network
from orchestrator.model.units import CORE
from orchestrator.settings.engine import EngineSettings
from tests.support.recomputation import check_state

# F and G take a tenth of a core per user, so 10 users are exactly one core.
CATALOGUE = Catalogue(
    {**PAPER_CATALOGUE.cores_per_user, "F": CORE // 10, "G": CORE // 10}, PAPER_CATALOGUE.services
)


def layout(nodes, links=(), **defaults):
    """`nodes` maps ids to cores or to keys; a link is (source, target, ms) and optional keys."""
    return {
        "defaults": defaults,
        "nodes": [
            {"id": name, **(spec if isinstance(spec, dict) else {"cores": spec})}
            for name, spec in nodes.items()
        ],
        "links": [
            {"source": source, "target": target, "latency_ms": ms, **(extra[0] if extra else {})}
            for source, target, ms, *extra in links
        ],
    }


def topology_of(description):
    if isinstance(description, str):
        return load_topology(description)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.json")
        path.write_text(json.dumps(description))
        return load_topology(path)


class Bench:
    """An engine that takes events as dictionaries, and is checked from scratch after each."""

    def __init__(self, description="internet2", policy="hca", move_budget=None, options=None):
        start = Checkpoint(Network(topology_of(description)), catalogue=CATALOGUE)
        setup = EngineSettings(policy="hca-online" if callable(policy) else policy).setup()
        given = {
            "policy": callable(policy) and policy,
            "move_budget": move_budget,
            "options": options,
        }
        self.engine = Engine(start, replace(setup, **{k: v for k, v in given.items() if v}))

    def send(self, event, now=None):
        payload = event if isinstance(event, bytes) else json.dumps(event).encode()
        decision = json.loads(self.engine.handle(payload, now).encoded)
        check_state(self.engine.state)
        return decision

    def reload(self, description):
        outcome = self.engine.reload(Reload(topology_of(description)))
        check_state(self.engine.state)
        return outcome and json.loads(outcome.encoded)

    def accept(self, event):
        decision = self.send(event)
        assert decision["status"] == "accepted", decision["reason"]
        return decision

    def place(self, *arguments, **fields):
        """Admit a chain, and return its entry in the decision."""
        event = arrival(*arguments, **fields)
        return entries(self.accept(event))[event["chain"]]

    def refuse(self, event, status="rejected"):
        """Send an event that must change nothing, and return the reason."""
        state = self.engine.state
        before = dict(state.chains), dict(state.loads), state.network
        decision = self.send(event)
        assert (decision["status"], decision["chains"], decision["instances"]) == (status, [], [])
        assert (state.chains, state.loads, state.network) == before
        return decision["reason"]


def arrival(chain, source, target, users=1, vnfs="F", bound=None, **fields):
    event = {"type": "arrival", "chain": chain, "source": source, "target": target, "users": users}
    if "service" not in fields:
        event["vnfs"] = list(vnfs)
    if bound is not None:
        event["max_latency_ms"] = bound
    return event | fields


def voip(chain="c1", **fields):
    return arrival(chain, "SEAT", "NEWY", 20, service="voip") | fields


def departure(chain, **fields):
    return {"type": "departure", "chain": chain, **fields}


def entries(decision):
    return {entry["chain"]: entry for entry in decision["chains"]}


def sizes(decision):
    return {(entry["node"], entry["vnf"]): entry["cores"] for entry in decision["instances"]}


def resize(chain, users):
    return {"type": "resize", "chain": chain, "users": users}


def node_event(kind, node):
    return {"type": f"node_{kind}", "node": node}


def link_event(kind, source, target, **fields):
    return {"type": f"link_{kind}", "source": source, "target": target, **fields}


def states(decision):
    return {entry["chain"]: entry["state"] for entry in decision["chains"]}
