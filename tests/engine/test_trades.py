"""Batches whose members each need what another gives up, and tenants that are named alike."""

import pytest

from orchestrator.api import Orchestrator
from orchestrator.protocol.narration import result_in_words
from tests.support.networks import arrival, layout, node_event

pytestmark = pytest.mark.filterwarnings("ignore:.*functions add no latency")

SITES = layout({name: {"cores": 16, "labels": {"site": name}} for name in "ab"}, [("a", "b", 1)])
CATALOGUE = (
    "{functions: {F: {cores_per_user: 1}}, tenants: {bank: {max_cores: 6}, shop: {max_cores: 6}}}"
)


@pytest.fixture
def decide(tmp_path):
    (tmp_path / "network").write_text(str(SITES))
    (tmp_path / "catalogue").write_text(CATALOGUE)
    return Orchestrator(tmp_path / "network", catalogue=tmp_path / "catalogue").decide


def updates(**changes):
    events = [{"type": "update", "chain": name, **own} for name, own in changes.items()]
    return {"type": "batch", "events": events}


def test_quotas_hold_at_the_end_of_a_batch(decide):
    decide(arrival("x", "a", "b", 5, tenant="bank"))
    decide(arrival("y", "a", "b", 5, tenant="shop"))
    refused = decide(updates(x={"tenant": "shop"}, y={"tenant": "bank", "users": 7}))
    assert refused["failed_member"]["chain"] == "y"
    assert "'bank' would have 7 cores, over its quota of 6" in refused["reason"]["message"]
    traded = decide(updates(x={"tenant": "shop"}, y={"tenant": "bank"}))
    assert ([each["state"] for each in traded["chains"]], traded["instances"]) == (
        ["placed"] * 2,
        [],
    )


def test_only_one_of_two_chains_that_swap_sites_is_ever_without_a_place(decide):
    for name, site in ("x", "a"), ("y", "b"):
        decide(arrival(name, "a", "b", require={"site": site}, apart={"group": "g"}))
    assert decide(updates(x={"require": {"site": "b"}}, y={"priority": 1}))["reason"]
    swap = decide(updates(x={"require": {"site": "b"}}, y={"require": {"site": "a"}}))
    steps = [(each["chain"], each["nodes"]) for each in swap["chains"]]
    assert steps == [("x", []), ("y", ["a"]), ("x", ["b"])]


@pytest.mark.parametrize(("tenant", "meant"), [("Bank", ["bank"]), ("shpo", ["shop"]), ("x", [])])
def test_a_tenant_that_is_named_almost_as_one_with_a_quota_gets_a_warning(decide, tenant, meant):
    warnings = decide(arrival("x", "a", "b", tenant=tenant)).get("warnings", [])
    assert [each["other"] for each in warnings] == meant


def test_a_receipt_tells_restored_chains_from_moved_ones(decide):
    for name in "xy":
        decide(arrival(name, "a", "b"))
    decide(node_event("down", "b"))
    assert result_in_words(decide(node_event("up", "b"))) == "2 restored"


def test_empty_nodes_are_too_small_and_not_full(decide):
    refusal = decide(arrival("x", "a", "b", 17, require={"site": "a"}))["reason"]["message"]
    assert "1 is too small" in refusal
