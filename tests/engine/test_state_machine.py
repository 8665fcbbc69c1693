"""Random events on random networks, each checked against a recomputation from scratch.

A twin engine gets the same events, but no previews, and is often restarted from what the store
would hold. The two must always decide alike. `FUZZ_SECONDS=600` goes on with random seeds.
"""

import inspect
import json
import os
import random
import sys
import time
from collections import Counter
from dataclasses import replace
from itertools import product

import pytest

from orchestrator.engine import Checkpoint, Engine, MoveBudget
from orchestrator.engine.chain_events import holder_of
from orchestrator.formats.reloads import reload_in
from orchestrator.model import Configuration, Network, Placement, State
from orchestrator.model.units import CORE
from orchestrator.planning.preview import preview
from orchestrator.policies.hca import hca
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import records
from orchestrator.store.network_records import encode_catalogue
from tests.support import fairness
from tests.support.generated import Events, random_catalogue, random_network
from tests.support.networks import arrival, departure, sizes
from tests.support.recomputation import check_state, instance_sizes

FAULTS = {"node_down", "node_update", "link_down", "link_update", "reload"}
MOVE_ANY = {"consolidate", "reroute", "renew", "node_drain", "link_drain"}
# The algorithm changes past 24 active nodes, past 64 active or idle ones, and at 200 nodes.
LARGE_SIZES = 30, 60, 90, 210


class Machine:
    def __init__(self, seed, size=None):
        self.rng = rng = random.Random(seed)
        self.size = size or rng.randint(1, 6)
        self.settings = EngineSettings(
            policy=rng.choice(["hca", "hca-online", "hca-online"]),
            preemption=rng.random() < 0.4,
            make_room=rng.random() < 0.4,
            wake_cost=rng.choice([0, 0, 3600]),
            spares=rng.choice([0, 0, 1]),
            latency_margin=rng.choice([0, 0, 20]),
            max_detour=rng.choice([1, 10]),
            cool_down=rng.choice([0, MoveBudget.cool_down]),
        )
        self.setup = self.settings.setup()
        topology, catalogue, *_ = self.configuration(self.size)
        start = Checkpoint(Network(topology), catalogue=catalogue)
        queue = list(fairness.never_fitting(State(start.network), 6 * (seed % 5 == 4)))
        start = start._replace(chains=queue)
        self.engine, self.twin = Engine(start, self.setup), Engine(start, self.setup)
        self.state, self.stored = self.engine.state, dict(records.records_in(start))
        self.events, self.accepted = Events(rng, self.state), Counter()
        # What a controller knows from decisions:
        self.known_chains = {live.chain.id: ("stranded", [], []) for live in queue}
        self.known_sizes = {}

    def configuration(self, size):
        network, catalogue = random_network(self.rng, size), random_catalogue(self.rng)
        return reload_in({"topology": network, "catalogue": catalogue})

    def run(self, steps):
        if self.size > 6:
            self.fill()
        for _ in range(steps):
            self.step()
        for name in sorted(self.state.chains):
            self.send(departure(name), is_checked=False)
        check_state(self.state)
        assert not self.state.active
        assert not any(self.state.traffic.values())
        return self

    def fill(self):
        for node in sorted(self.state.network.hosts)[: self.rng.choice([self.size // 2, None])]:
            self.send(arrival(f"on {node}", node, node, 6, max_hops=0), is_checked=False)

    def step(self):
        rng = self.rng
        if rng.random() < 0.15:
            self.look_without_touching()
        if rng.random() < 0.2:
            stored = records.checkpoint_in(self.stored)
            self.twin = Engine(stored._replace(seq=self.twin.seq, time=self.twin.time), self.setup)
        if rng.random() < 0.05:
            reload = self.configuration(max(self.size + rng.choice([-1, 0, 1]), 1))
            self.send(rng.choice([reload, *[reload._replace(topology=None)] * 2]))
        else:
            self.send(self.events.any())

    def look_without_touching(self):
        larger = self.configuration(self.size + self.size // 6 + 1)
        preview(self.engine, Configuration(larger.topology, larger.catalogue), None)
        self.engine.try_out(self.events.any())
        for name in sorted(self.state.unserved)[:2]:
            with self.engine.what_if() as trial:
                holder_of(trial, name)

    def send(self, event, is_checked=True):
        is_event, before = isinstance(event, dict), State(self.state.network)
        if is_checked:
            before = State(self.state.network, self.state.chains.values(), self.state.options)
        plan = is_event and is_checked and self.rng.random() < 0.2 and self.engine.try_out(event)
        self.servers_up = fairness.servers_up(self.state)
        outcome, twins = self.engine.play(event), self.twin.play(event)
        if outcome and outcome.error:
            raise outcome.error
        self.stored[records.CATALOGUE] = encode_catalogue(self.engine.catalogue)
        if outcome is None:
            return
        decision = json.loads(outcome.encoded)
        assert decision == json.loads(twins.encoded), event
        assert not plan or plan["plan"]["chains"] == decision.get("plan", decision)["chains"]
        self.stored |= records.records_of(outcome)
        self.stored = {key: value for key, value in self.stored.items() if value is not None}
        for entry in decision["chains"]:
            self.known_chains[entry["chain"]] = entry["state"], entry["nodes"], entry["paths"]
        self.known_sizes |= sizes(decision)
        if is_checked:
            self.check(event if is_event else {"type": "reload"}, decision, before)

    def check(self, event, decision, before):
        check_state(self.state)
        self.check_what_a_controller_knows(decision)
        kind, chains, reason = event["type"], self.state.chains, decision["reason"]
        assert not reason or reason["code"] not in ("policy_error", "bad_field"), (event, reason)
        if reason or event.get("dry_run"):
            assert (chains, decision["chains"]) == (before.chains, [])
            assert self.state.network is before.network
            if reason and kind == "resize" and (live := chains.get(event["chain"])):
                assert event["users"] > live.chain.users
            if reason and kind == "arrival" and not before.backlog:
                self.check_that_hca_refuses_too(event)
            return
        self.accepted[kind] += 1
        named = {each.get("chain") for each in event.get("events", [event])}
        assert before.chains.keys() - chains.keys() <= named
        if kind not in FAULTS:
            self.check_others(kind, decision, before, named)
        self.check_fairness(decision, before)
        if kind == "resize":
            assert chains[event["chain"]].chain.users == event["users"]
        if kind == "consolidate" and not before.backlog:  # Else the waiting chains move too.
            self.check_consolidation(event, decision, before)
        if kind in FAULTS or kind.endswith("_up"):
            self.check_routes()

    def check_others(self, kind, decision, before, named):
        """Without a fault, a placed chain is moved or harmed only as far as the settings allow."""
        fairness.check_each_step(decision, before, self.state)
        for name, live in self.state.chains.items():
            was = before.chains.get(name, live)
            if was.state == "placed" and live.state != "placed":
                assert self.settings.preemption
                assert name in named or not was.chain.pinned
            elif name not in named and not before.is_waiting(was) and kind not in MOVE_ANY:
                options = self.state.options
                may_move = (options.moves_others or options.wake_cost) and not was.chain.pinned
                assert may_move or was.placement == live.placement

    def check_fairness(self, decision, before):
        if decision["chains"] or self.state.network is not before.network:
            fairness.check_no_worse_off_than_new(self.engine)
            fairness.check_no_room_lost_to_lower_priority(self.engine, before)
        changed = [entry["chain"] for entry in decision["chains"]]
        if len(changed) == 1 and changed[0] in before.chains.keys() & self.state.chains.keys():
            was, now = before.chains[changed[0]], self.state.chains[changed[0]]
            if self.size <= 6 and "freed_nodes" not in decision:
                fairness.check_least_disturbance(was, now, self.state, self.servers_up)
        boot = len(changed) == 1 and decision["chains"][0].get("boot")
        is_hca_arrival = self.settings.policy == "hca" and changed[:1] != [
            *before.chains.keys() & changed
        ]
        if boot and boot["dark"] and not is_hca_arrival:
            was, now = before.chains.get(changed[0]), self.state.chains[changed[0]]
            was_served = was and was.state == "placed" and self.state.network is before.network
            is_only_rerouted = was and was.placement.nodes == now.placement.nodes
            if now.state == "placed" and not (was_served or is_only_rerouted):
                fairness.check_no_needless_boot(now, self.state, self.servers_up)

    def check_what_a_controller_knows(self, decision):
        assert {name: c for name, c in self.known_chains.items() if c[0] != "removed"} == {
            name: (live.state, list(live.placement.nodes), list(map(list, live.placement.paths)))
            for name, live in self.state.chains.items()
        }
        true_sizes = instance_sizes(self.state.chains.values())
        assert {instance: cores for instance, cores in self.known_sizes.items() if cores} == {
            instance: size / CORE for instance, size in true_sizes.items()
        }
        assert decision["active_nodes"] == len({host for host, _ in true_sizes})

    def check_that_hca_refuses_too(self, event):
        def only_hca(draft):
            refusal = hca(draft)
            assert not isinstance(refusal, Placement)
            return refusal

        setup = EngineSettings(latency_margin=self.settings.latency_margin).setup()
        stored = records.checkpoint_in(self.stored)
        engine = Engine(stored, replace(setup, policy=only_hca))
        assert engine.try_out(event)["reason"]["code"] != "policy_error"

    def check_consolidation(self, event, decision, stepwise):
        assert len(decision["chains"]) <= event.get("max_moves", sys.maxsize)
        assert stepwise.active - self.state.active == set(decision["freed_nodes"])
        assert not decision["chains"] or self.state.cost() < stepwise.cost()
        for entry in decision["chains"]:
            stepwise.put(entry["chain"], self.state.chains[entry["chain"]])
            check_state(stepwise)

    def check_routes(self):
        network = self.state.network
        fresh = Network(network.configured, network.conditions).routes
        for ends in product(sorted(network.topology.nodes)[:6], repeat=2):
            assert network.routes.between(*ends) == fresh.between(*ends)


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_small_networks(first):
    runs = [Machine(seed).run(50) for seed in range(first, first + 20)]
    assert {kind for run in runs for kind in run.accepted} == {*EVENT_TYPES, "reload"}


@pytest.mark.timeout(300)  # At 210 nodes a hundred chains wait, and each step checks them all.
@pytest.mark.parametrize("size", LARGE_SIZES)
def test_large_networks(size):
    assert Machine(size, size).run(40).accepted["arrival"]


def test_a_failure_anywhere_in_the_engine_changes_nothing():
    machine, failures = Machine(3, 5), 0

    def failing_at_call(number):
        calls = iter(range(number, -sys.maxsize, -1))

        def trace(frame, *_):
            is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR  # Closing one cannot fail.
            is_ours = "orchestrator" in frame.f_code.co_filename
            if is_ours and not is_generator and is_deciding(frame):
                assert next(calls), "injected"

        return trace

    def is_deciding(frame):
        return frame and (frame.f_code.co_name == "_decide" or is_deciding(frame.f_back))

    for _ in range(300):
        event = machine.events.any() | {"event_id": None, "time": None, "dry_run": False}
        twin = Engine(records.checkpoint_in(machine.stored), machine.setup)
        before = dict(twin.state.chains), twin.state.network, twin.passes
        sys.settrace(failing_at_call(machine.rng.randrange(machine.rng.choice([30, 100, 400]))))
        try:
            outcome = twin.handle(event)
        finally:
            sys.settrace(None)
        if outcome.error:
            failures += 1
            assert outcome.decision["reason"]["code"] == "internal_error"
            assert (outcome.decision["seq"], outcome.decision["status"]) == (1, "rejected")
            assert (twin.state.chains, twin.state.network, twin.passes) == before
            check_state(twin.state)
        machine.send(event, is_checked=False)
    assert failures > 50


@pytest.mark.timeout(0)
def test_random_seeds():
    """One run with a fixed seed, unless `FUZZ_SECONDS` asks for more."""
    deadline, seed = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0)), 0
    while not seed or time.monotonic() < deadline:
        size = random.Random(seed).choice([None] * 40 + list(LARGE_SIZES))
        try:
            Machine(seed, size).run(80)
        except Exception as error:
            error.add_note(f"To see it again: Machine({seed}, {size}).run(80)")
            raise
        seed = random.randrange(1, 2**32)
