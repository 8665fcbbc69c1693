"""Random events, reports, queries and HTTP requests, good and spoiled, for a daemon on Mosquitto.

`FUZZ_SECONDS=3600` goes on with random seeds, and `FUZZ_PAUSE=1` then rests for a second after
each round. `FUZZ_SEED=N` repeats one run.
"""

import json
import os
import random
import re
import time
import traceback
import uuid
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from urllib.parse import quote

import pytest

from orchestrator.engine import Checkpoint, Engine
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.model import Network
from orchestrator.protocol import parsing
from orchestrator.research.bench.soak import odd_messages as odd
from orchestrator.settings.engine import EngineSettings
from tests.support.generated import Events, random_catalogue, random_network
from tests.support.listener import Listener
from tests.support.networks import departure, topology_of
from tests.support.processes import Daemon, Mosquitto, json_lines, sfcd, wait_for

MANUAL = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text()
ROUTES = re.findall(r"^\| `(/\w[\w/]*)\??([^`]*)`", MANUAL, re.MULTILINE)


class Fuzzer:
    """Sends odd messages, and checks that the daemon neither fails nor leaves an event out."""

    def __init__(self, rng, daemon, listener, nodes):
        self.rng, self.daemon, self.listener, self.nodes = rng, daemon, listener, nodes
        self.sent = Counter()
        self._event_ids, self._without_id = set(), 0

    def event(self, payload):
        event_id = None
        with suppress(parsing.InvalidEventError):
            event_id = parsing.event_id_of(parsing.decode(payload))
        self._event_ids.add(event_id)
        self._without_id += event_id is None
        self._publish("events", "sfc/events", payload)

    def others(self, chains, seq, links):
        rng, chain = self.rng, self.rng.choice(chains or ["none"])
        self._publish("reports", "sfc/reports", odd.odd_report(rng, chain, seq, self.nodes))
        self._publish("queries", *odd.odd_query(rng, seq))
        self._request(chain, seq, rng.choice(links or [("a", "b")]))

    def apply(self, application):
        """Whatever it holds, an application gets a receipt or an error."""
        query_id, text = uuid.uuid4().hex, json.dumps(application)
        for answers, fields in enumerate([{"text": text}, {}]):
            self._publish("applications", "sfc/queries/apply", {"id": query_id, **fields})
            topic = f"sfc/answers/apply/{query_id}"
            self.daemon.wait_until(lambda t=topic, n=answers: self.listener.on(t)[n:])

    def check(self):
        """Wait until all is decided, and return the last seq."""
        last = uuid.uuid4().hex
        self.event(json.dumps(departure("none", event_id=last)).encode())
        mark = last.encode()
        self.daemon.wait_until(lambda: any(mark in m.payload for m in self.listener.messages[-99:]))
        decisions = self.listener.distinct_decisions
        assert [each["seq"] for each in decisions] == list(range(1, len(decisions) + 1))
        ids = Counter(each["event_id"] for each in decisions)
        assert self._event_ids <= ids.keys()
        assert ids[None] >= self._without_id  # The daemon adds events of its own.
        assert not [line for line in self.daemon.logs() if "exception" in line]
        assert not re.findall(r"^sfc_internal_errors_total\S* [^0].*", self._metrics(), re.M)
        return len(decisions)

    def _metrics(self):
        status, text = self.daemon.get("/metrics")
        assert status == 200
        return text

    def _publish(self, kind, topic, payload):
        self.sent[kind] += 1
        self.listener.publish(payload, topic)

    def _request(self, chain, seq, link):
        rng, (route, example) = self.rng, self.rng.choice(ROUTES)
        node = rng.choice(self.nodes)
        good = {"id": node if route == "/api/node" else chain, "node": node, "through": node}
        good |= {"source": link[0], "target": link[1], "q": chain, "cached": 1, "brief": 1}
        good |= {"seq": seq, "before": seq, "limit": 3, "offset": 1}
        good |= {"since": "2020-01-01", "until": "2099-01-01", "tenant": "acme"}
        keys = [*re.findall(r"(\w+)=", example), *rng.sample(list(good), rng.choice([0, 0, 1, 3]))]
        if "source" in keys:
            keys.append("target")
        values = {key: good[key] if rng.random() < 0.8 else odd.spoil(rng, "") for key in keys}
        query = "&".join(
            f"{key}={quote(str(value)[:300], errors='surrogatepass')}"
            for key, value in values.items()
        )
        self.sent["requests"] += 1
        status, body = self.daemon.get(f"{route}?{query}")
        assert status in (200, 400, 404, 503), (route, query, body)
        if route.startswith("/api/"):
            assert ("error" in json.loads(body)) == (status != 200)


def fuzz(folder, seed, rounds, pause=0):
    rng = random.Random(seed)
    files = {"topology": random_network(rng, rng.choice([2, 4, 6, 30]))}
    files["catalogue"] = random_catalogue(rng)
    folder.mkdir()
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    catalogue = load_catalogue(folder / "catalogue.json")
    network = Network(topology_of(files["topology"]))
    # The twin only tells the generator which chains and faults there probably are.
    twin = Engine(Checkpoint(network, catalogue=catalogue), EngineSettings().setup())
    events, links = Events(rng, twin.state), sorted(network.topology.link_at)
    flags = ["--catalogue", folder / "catalogue.json", "--history", rng.choice([20, 10_000])]
    flags += rng.choice([[], ["--preemption"]])

    with ExitStack() as stack:
        broker = stack.enter_context(closing(Mosquitto(folder / "mosquitto"))).start()

        def start():
            places = {"topology": folder / "topology.json", "state": folder / "state"}
            daemon = stack.enter_context(closing(Daemon(folder, broker, *flags, **places)))
            return daemon.wait_until_ready()

        topics = "sfc/decisions", "sfc/answers/apply/+"
        listener = stack.enter_context(closing(Listener(broker.port, *topics)))
        fuzzer = Fuzzer(rng, start(), listener, sorted(network.topology.nodes))
        seq = 0
        for _ in range(rounds):
            for _ in range(20):
                event = events.any()
                is_odd = rng.random() < 0.5
                payload = odd.odd_payload(rng, event) if is_odd else json.dumps(event).encode()
                twin.handle(payload)
                fuzzer.event(payload)
                fuzzer.others(sorted(twin.state.chains), seq, links)
            application = rng.choice([files, files, {"version": 1}])
            fuzzer.apply(odd.spoil(rng, application | {"force": True, "dry_run": False}))
            seq = fuzzer.check()
            time.sleep(pause)
        assert fuzzer.daemon.stop() == 0
        assert json.loads(start().get("/api/state")[1])["seq"] >= seq
    return fuzzer.sent


@pytest.mark.timeout(0)
def test_no_message_makes_the_daemon_fail(tmp_path):
    seconds = float(os.environ.get("FUZZ_SECONDS", 0))
    if not seconds:
        seed = os.environ.get("FUZZ_SEED")
        fuzz(tmp_path / "run", int(seed or 1), rounds=30 if seed else 8)
        return
    deadline, sent, failed = time.monotonic() + seconds, Counter(), []
    while time.monotonic() < deadline:
        seed = random.randrange(2**32)
        try:
            sent += fuzz(tmp_path / str(seed), seed, 30, float(os.environ.get("FUZZ_PAUSE", 0)))
        except Exception:
            failed.append(seed)
            print(f"FUZZ_SEED={seed} failed: {traceback.format_exc()}", flush=True)
    print(f"sent in the runs that passed: {dict(sent)}")
    assert not failed


def test_a_trace_on_a_zoo_network_is_decided_alike_amid_odd_messages(serve, listen, mosquitto):
    zoo = "topohub:topozoo/Geant2012"
    flags = "--topology", zoo, "--arrivals", 100, "--lifetime", 60
    trace = sfcd("trace", *flags).stdout.splitlines()
    topology = topology_of(zoo)
    nodes, links, rng = sorted(topology.nodes), sorted(topology.link_at), random.Random(1)
    daemon, listener = serve(mosquitto, topology=zoo), listen(mosquitto.port, "sfc/decisions")
    fuzzer, seq = Fuzzer(rng, daemon, listener, nodes), 0
    for number, line in enumerate(trace, 1):
        event = json.loads(line)
        fuzzer.event(line.encode())
        fuzzer.event(odd.odd_payload(rng, event | {"event_id": f"odd-{number}", "chain": "odd"}))
        fuzzer.others([event["chain"]], seq + 1, links)
        seq += 2
        if number % 50 == 0:
            seq = fuzzer.check()
            listener.publish({"id": "i" * 64}, f"sfc/queries/{'k' * 65_500}")
    seq = fuzzer.check()
    assert daemon.stop() == 0
    exported = sfcd("export", "--state", daemon.state).stdout
    replayed = sfcd("replay", "-", "--topology", zoo, "--decisions", "-", stdin=exported).stdout
    decided = wait_for(lambda: listener.distinct_decisions)[:seq]
    assert json_lines(replayed)[:seq] == decided
    assert sum(each["status"] == "accepted" for each in decided) > len(trace) / 2
