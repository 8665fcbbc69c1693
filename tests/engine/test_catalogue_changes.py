"""A catalogue that changes under live chains, and limits that a chain or a node outgrows."""

from dataclasses import replace

import pytest

from orchestrator.engine import Engine, Reload
from orchestrator.formats.reloads import content_of, reload_in
from orchestrator.model import Configuration
from orchestrator.planning.preview import preview
from orchestrator.protocol.narration import result_in_words
from orchestrator.protocol.parsing import parse
from orchestrator.store import records
from tests.support.networks import CATALOGUE, Bench, arrival, entries, layout, node_event, resize

OWN = {
    "built_in": False,
    "functions": {"F": {"cores_per_user": 0.1}},
    "services": {"own": {"vnfs": ["F"], "max_latency_ms": 50}},
}


def test_a_catalogue_may_leave_out_the_built_in_services():
    bench, reload = Bench(layout({"A": 4})), reload_in({"catalogue": OWN})
    assert reload_in(content_of(reload)).catalogue == reload.catalogue
    bench.engine.reload(reload)
    bench.place("c", "A", "A", service="own")
    assert (
        bench.refuse(arrival("d", "A", "A", service="web"), "invalid")["code"] == "unknown_service"
    )


@pytest.mark.parametrize(
    ("fields", "what"), [({"service": "web"}, "service 'web'"), ({"vnfs": "G"}, "function 'G'")]
)
def test_removing_what_live_chains_use_needs_force_and_outdates_them(fields, what):
    bench, catalogue = Bench(layout({"A": 4})), reload_in({"catalogue": OWN}).catalogue
    bench.place("c", "A", "A", **fields)
    proposed = Configuration(bench.engine.configuration.topology, catalogue)
    guarded, forced = (preview(bench.engine, proposed, guard) for guard in (100, None))
    assert guarded["objection"] == f"it would remove the {what}, used by 1 of the live chains"
    assert (forced["objection"], forced["outdated"]) == (None, 1)
    bench.engine.reload(Reload(catalogue=catalogue))
    assert preview(bench.engine, proposed, 0)["objection"] is None
    assert bench.accept({"type": "renew"})["held_by"]["c"]["code"] == "not_in_catalogue"
    bench.accept(resize("c", 2))
    bench.accept({"type": "update", "chain": "c", "priority": 1})


def test_renew_keeps_to_one_tenant_and_names_the_chains_that_moved():
    bench = Bench(layout({"A": 4, "B": 4}, [("A", "B", 1)]))
    for name, tenant in ("a", "bank"), ("b", "bank"), ("c", "shop"):
        bench.place(name, "A", "A", 10, tenant=tenant)
    costs = {**CATALOGUE.cores_per_user, "F": 2 * CATALOGUE.cores_per_user["F"]}
    bench.engine.reload(Reload(catalogue=replace(CATALOGUE, cores_per_user=costs)))
    assert bench.refuse({"type": "renew", "tenant": "Bank"})["code"] == "unknown_tenant"
    assert bench.refuse({"type": "renew", "tenant": "bank", "chain": "c"})["code"] == "other_tenant"
    decision = bench.accept({"type": "renew", "tenant": "bank"})
    assert (list(entries(decision)), decision["moved"]) == (["a", "b"], ["b"])
    assert result_in_words(decision, parse({"type": "renew"})) == "1 updated, 1 moved"


def test_a_function_that_outgrows_every_server_is_told_how_many_users_fit():
    nodes = {"A": {"cores": 8, "max_utilisation": 0.5, "labels": {"dpi": "yes"}}, "B": 64}
    bench = Bench(layout(nodes, [("A", "B", 1)], upscaling_cores=0.1), "hca-online")
    bench.place("c", "A", "B", 36, require={"dpi": "yes"})
    assert bench.refuse(resize("c", 37))["message"].endswith(
        "Its F has outgrown every server that may run it: an empty one takes at most 36 users."
        " Split the chain into several, each with its own `match`"
    )
    assert (
        "outgrown" not in bench.refuse(arrival("d", "A", "B", 5, require={"dpi": "yes"}))["message"]
    )


def test_an_event_lifts_a_nodes_limit_on_functions_for_good():
    bench = Bench(layout({"A": {"cores": 4, "functions": {"G": {}}}}))
    assert bench.refuse(arrival("c", "A", "A"))["code"] == "function_unavailable"
    bench.accept(node_event("update", "A") | {"any_function": True})
    stored = dict(records.records_in(bench.engine.checkpoint()))
    bench.engine = Engine(records.checkpoint_in(stored), bench.engine.setup)
    bench.place("c", "A", "A")


@pytest.mark.parametrize(
    ("by", "host", "shares_a_link"),
    [("site", "b1", True), ("route", "a2", False), (["site", "route"], "b2", False)],
)
def test_a_backup_is_apart_in_every_way_that_is_asked(by, host, shares_a_link):
    hosts = {name: {"cores": 4, "labels": {"site": name[0]}} for name in ("a1", "a2", "b1", "b2")}
    links = [("S", "X", 1), ("X", "a1", 1), ("X", "b1", 1), ("S", "a2", 3), ("S", "b2", 4)]
    bench = Bench(layout({"S": 0, "X": 0, **hosts}, links))
    primary, backup = (bench.place(name, "S", "S", apart={"group": "g", "by": by}) for name in "pb")
    assert (primary["nodes"], backup["nodes"], "X" in backup["paths"][0]) == (
        ["a1"],
        [host],
        shares_a_link,
    )
