"""Whether a chain gets in depends neither on the form of its event nor on the length of the queue.

Each property is tried on the states of random runs, under random flags. `SEEDS=200` tries more.
"""

import os
from collections import Counter

import pytest

from orchestrator.engine import Engine
from orchestrator.model import PlacementOptions
from tests.engine.test_state_machine import Machine
from tests.support.fairness import never_fitting
from tests.support.networks import Bench, arrival, layout
from tests.upkeep.test_cases import places, play


def moments(first):
    for seed in range(first, first + int(os.environ.get("SEEDS", 10))):
        machine = Machine(seed, 2 + seed % 4)
        for step in range(40):
            machine.engine.play(machine.events.any())
            if step % 4 == 3:
                yield machine


def copy_of(engine, more_waiting=0):
    start = engine.checkpoint()
    chains = {live.chain.id: live for live in never_fitting(engine.state, more_waiting)}
    chains |= {live.chain.id: live for live in start.chains}
    return Engine(start._replace(chains=chains.values()), engine.setup)


def plain(event):
    return {k: v for k, v in event.items() if k not in ("event_id", "time", "dry_run")}


def batch(*members):
    return {"type": "batch", "events": list(members)}


def test_an_arrival_fares_alike_in_a_batch_of_one_and_behind_any_queue():
    seen = Counter()
    for machine in moments(0):
        event = plain(machine.events.of_type("arrival")) | {"priority": machine.rng.randint(0, 3)}
        statuses = set()
        for count in 0, machine.rng.randint(1, 4), machine.rng.randint(5, 12):
            engine = copy_of(machine.engine, count)
            alone, batched = engine.try_out(event), engine.try_out(batch(event))
            assert alone["status"] == batched["status"], event
            assert alone["plan"]["chains"] == batched["plan"]["chains"], event
            statuses.add(alone["status"])
        assert len(statuses) == 1, event
        seen[alone["status"], len(alone["plan"]["chains"]) > 1] += 1
    assert min(seen["accepted", True], seen["accepted", False], seen["rejected", False]) >= 2


def test_a_batch_is_accepted_if_its_members_would_be_one_after_another():
    accepted = 0
    for machine in moments(1000):
        engine = copy_of(machine.engine, machine.rng.choice([0, 0, 3, 7]))
        twin, members = copy_of(engine), []
        for _ in range(8):
            kind = machine.rng.choice(["arrival", "arrival", "resize", "update", "departure"])
            member = plain(machine.events.of_type(kind))
            member.pop("apart", None)
            trial, earlier = twin.try_out(member), {each["chain"] for each in members}
            harmed = {x["chain"] for x in trial["plan"]["chains"] if x["state"] == "stranded"}
            if trial["status"] == "accepted" and earlier.isdisjoint(harmed):
                twin.handle(member)
                members.append(member)
        if len(members) > 1:
            assert engine.try_out(batch(*members))["status"] == "accepted", members
            accepted += 1
    assert accepted > 50


def test_a_batch_that_fits_only_in_its_own_order_is_accepted():
    bench = Bench(layout({"A": 4, "B": 3}, [("A", "B", 1)]), "hca")
    bench.place("old", "B", "B", 30)
    members = [arrival("small", "B", "B", 10), {"type": "departure", "chain": "old"}]
    members += [arrival("large", "B", "B", 30, max_hops=0)]
    bench.accept(batch(*members))
    assert places(bench) == {"small": "A", "large": "B"}


def test_five_waiting_chains_do_not_switch_preemption_off():
    bench, _ = play("five-wait", 8, preemption=True)
    assert places(bench).items() >= {"gold": "a", "bulk": "stranded"}.items()


@pytest.mark.parametrize("options", [{"make_room": True}, {"preemption": True}])
def test_each_member_of_a_long_batch_may_make_room(options):
    pairs = [(f"a{n}", f"b{n}") for n in range(80)]
    network = layout({node: 4 for pair in pairs for node in pair}, [(*pair, 1) for pair in pairs])
    bench = Bench(network, "hca-online", options=PlacementOptions(**options))
    for node in network["nodes"]:
        name = node["id"]
        bench.engine.handle(arrival(name, name, name, 20, max_hops=0))
        bench.engine.handle({"type": "update", "chain": name, "max_hops": None})
    bench.accept(batch(*(arrival(f"big {a}", a, b, 40) for a, b in pairs)))
