"""Random rules through faults, drains, reloads and restarts, against an independent checker."""

import json
import random
from collections import Counter

import pytest

from orchestrator.engine import Engine, MoveBudget
from orchestrator.formats.reloads import reload_in
from orchestrator.model import PlacementOptions
from orchestrator.rules import Refusal
from orchestrator.store.records import checkpoint_in, records_in
from tests.support.networks import Bench, node_event
from tests.support.random_runs import NODES, random_event, random_network
from tests.support.rule_checker import RuleChecker

SITES = ["east", "west", "north"]
CATALOGUE = {
    "functions": {
        "F": {"cores_per_user": 0.1},
        "G": {"cores_per_user": 0.1, "require": {"tier": "1"}},
        "TM": {"stateful": True},
    }
}


def last_that_works(draft):
    """A plugin that knows nothing of rules."""
    for _ in draft.chain.functions:
        tried = [draft.extend(node) for node in draft.hosts]
        draft = next((each for each in tried[::-1] if hasattr(each, "extend")), None)
        if draft is None:
            return Refusal("no_capacity", "none")
    return draft.finish()


def ruled_network(rng, like=None):
    network = json.loads(json.dumps(like or random_network(rng)))
    for node in network["nodes"]:
        node["labels"] = {"site": rng.choice(SITES), "tier": rng.choice("112")}
    for each in [] if like else network["nodes"] + network["links"]:
        each |= {"max_utilisation": 0.6} if rng.random() < 0.3 else {}
    return network


def ruled_event(rng, state, name):
    event = random_event(rng, state, name)
    if event["type"] == "node_update":
        return node_event("update", rng.choice(NODES)) | {"labels": {"site": rng.choice(SITES)}}
    rules = {
        "require": {"site": rng.sample(SITES, 2)},
        "apart": {"group": rng.choice("gh"), "by": rng.choice(["node", "site", "route"])},
        "max_hops": rng.randint(0, 3),
        "priority": rng.randint(-1, 2),
        "pinned": True,
    }
    is_arrival = event["type"] == "arrival"
    return event | {key: rule for key, rule in rules.items() if is_arrival and rng.random() < 0.35}


def restarted(engine):
    stored = checkpoint_in(dict(records_in(engine.checkpoint())))
    return Engine(stored._replace(seq=engine.seq, time=engine.time), engine.setup)


@pytest.mark.parametrize("policy", ["hca", "hca-online", last_that_works])
def test_no_rule_is_ever_broken_and_a_restart_changes_nothing(policy):
    seen = Counter()
    for seed in range(25):
        rng = random.Random(seed)
        network, options = (
            ruled_network(rng),
            PlacementOptions(10, rng.choice([0, 20]), seed % 2 == 1),
        )
        bench, twin = (Bench(network, policy, MoveBudget(cool_down=0), options) for _ in range(2))
        for each in bench, twin:
            each.engine.reload(reload_in({"catalogue": CATALOGUE}))
        checker = RuleChecker(network, CATALOGUE, options.preemption)
        for number in range(70):
            if rng.random() < 0.1:
                twin.engine = restarted(twin.engine)
            if number == 50 and not bench.engine.state.network.conditions.nodes:
                checker.use(network := ruled_network(rng, network))
                event, decision, other = (
                    {"type": "reload"},
                    bench.reload(network),
                    twin.reload(network),
                )
            else:
                event = ruled_event(rng, bench.engine.state, f"c{number}")
                decision, other = bench.send(event), twin.send(event)
            assert decision == other, seed
            checker.follow(event, decision)
            seen[(decision["reason"] or {}).get("code")] += 1
            seen["held"] += "held_by" in decision
            seen["displaced"] += event["type"] == "arrival" and len(decision["chains"]) > 1
    assert not seen["policy_error"]
    codes = "no_matching_node", "not_apart", "too_many_hops", "headroom"
    assert all(seen[each] for each in (*codes, "held", "displaced")), seen
