"""`sfcd chains` and `sfcd apply --chains`, against a real daemon."""

import copy
import json
import signal
from pathlib import Path

from tests.support.commands import CATALOGUE, TWO_HOSTS
from tests.support.networks import layout
from tests.support.processes import SFCD, Process

CASES = Path(__file__).parents[1] / "upkeep" / "cases"


def chains(*entries, **named):
    """Each chain is its id, or a keyword with the fields in which it differs."""
    usual = {"service": "safe", "source": "a", "target": "z"}
    named = {name: {} for name in entries} | named
    return {"chains": [{"chain": name, **usual, **own} for name, own in named.items()]}


def test_a_file_is_applied_edited_and_pruned(operator):
    run = operator.start(TWO_HOSTS).run
    operator.write("f", chains("b", "c", a={"users": 3, "priority": 2}))
    assert run("apply --chains {f} --dry-run") == "chains added: b, c, a a dry run: 3 added"
    assert operator.seq == 0
    run("apply --chains {f}")
    run("send resize --chain b --users 7")
    assert (run("apply --chains {f} --prune"), operator.seq) == ("3 unchanged", 4)

    operator.write("f", chains("b", "d", a={"users": 4}))
    told = run("apply --chains {f}")
    assert "chains changed: a (priority 2 to none, users 3 to 4)" in told
    assert told.endswith(
        "1 added, 1 changed, 1 unchanged; 1 not in the file, which only --prune removes"
    )
    assert run("apply --chains {f} --prune") == "chains removed: c 1 removed, 3 unchanged"
    assert {name: x["users"] for name, x in operator.chains.items()} == {"a": 4, "b": 7, "d": 1}

    for content in "", chains("a"), chains("x", "y", "w"):
        operator.write("f", content)
        assert "unless you give --force" in run("apply --chains {f} --prune", 3)
    assert operator.seq == 7
    run("apply --chains - --prune --force")
    assert run("chains") == "No chain is live."


def test_a_dry_run_takes_the_changes_together_and_refusals_are_named(operator):
    run = operator.start(TWO_HOSTS).run
    large = {"users": 19}
    operator.write("f", chains(a=large, b=large, c=large | {"priority": 1}, d={"target": "lost"}))
    planned = json.loads(run("apply --chains {f} --dry-run --json", 3))
    assert {name: x["code"] for name, x in planned["refused"].items()} == {
        "b": "no_capacity",
        "d": "unknown_node",
    }
    assert json.loads(run("apply --chains {f} --json", 3)) == planned
    assert "b is refused (no_capacity)" in run("apply --chains {f}", 3)
    operator.write("f", chains(b=large, c=large | {"priority": 1}))
    run("apply --chains {f} --prune --dry-run")


def test_a_group_is_placed_together_or_not_at_all(operator):
    operator.write("catalogue", (CASES / "catalogue.yaml").read_text())
    run = operator.start((CASES / "trap.yaml").read_text()).run
    pair = [json.loads(line) for line in (CASES / "trap.jsonl").read_text().splitlines()]
    operator.write("f", [*pair, pair[0] | {"chain": "third"}])
    told = run("apply --chains {f}", 3)
    assert (told.count("(group_refused): third, of its group"), operator.chains) == (2, {})
    operator.write("f", pair)
    assert run("apply --chains {f}").endswith("2 added")


def test_the_list_goes_back_in_unchanged_and_rebuilds_the_chains(operator):
    run = operator.start(TWO_HOSTS).run
    odd = {
        "null": {"service": " SAFE", "pinned": False, "bandwidth_kbps": [5, 5, 5], "match": {}},
        "007": {"service": None, "vnfs": ["f", "G"], "max_hops": 4, "priority": 0, "apart": "g"},
        "ü: #, [x]\u2028": {
            "match": {"src_ip": "10.0.0.1"},
            "max_latency_ms": 20.1,
            "pinned": True,
        },
    }
    operator.write("f", chains("plain", **odd))
    assert "hides chain 'null' in part" in run("apply --chains {f}")
    newer = copy.deepcopy(CATALOGUE)
    newer["services"]["safe"] |= {"vnfs": ["F", "F"], "priority": 4}
    operator.write("newer", newer)
    run("apply --catalogue {newer}")
    run("chains --yaml")
    operator.write("listed", listed := operator.printed)
    for file in "{f}", "{listed}":
        assert run(f"apply --chains {file} --prune") == "4 unchanged"

    run("chains --json")
    in_topics = operator.get("state")["chains"]
    assert sorted(json.loads(operator.printed)["chains"], key=str) == sorted(in_topics, key=str)
    run("apply --chains - --prune --force")
    run("apply --chains {listed}")
    run("chains --yaml")
    assert operator.printed == listed


def test_tenants_are_counted_and_confine_a_list_and_a_prune(operator):
    run = operator.start(TWO_HOSTS).run
    web = {"tenant": "acme2", "match": {"dst_ip": "10.1.0.0/16", "protocol": "tcp", "dst_port": 80}}
    operator.write("f", chains("nobodys", theirs=web))
    run("apply --chains {f}")
    operator.write("f", chains("a", "b", "c", "d", "theirs"))
    told = run("apply --chains {f} --tenant acme", 3)
    assert "d is refused (over_quota)" in told
    assert "theirs is refused (other_tenant)" in told
    assert run("chains --tenant acme").endswith("tenant chains cores acme 3 of 3 0.60 of 3")
    assert operator.daemon.metric("sfc_tenant_cores", tenant="acme") == 0.6

    acme = {"tenant": "acme"}
    for content in chains(a=acme, theirs=acme), chains("theirs", a=acme):
        operator.write("f", content)
        assert "theirs is refused (other_tenant)" in run("apply --chains {f} --tenant acme", 3)
    operator.write("f", chains(a=acme, theirs=web))
    told = run("apply --chains {f} --tenant acme --prune", 3)
    assert "for tenant 'acme', it would remove 2 of 3 live chains, and the file has 1" in told
    assert "other_tenant" not in told
    assert "name is empty" in run("chains --tenant ''", 2)
    operator.write("lower", CATALOGUE | {"tenants": {"acme": {"max_chains": 2}}})
    assert "cannot grow: acme" in run("apply --catalogue {lower}")

    operator.write("f", chains("a", "b"))
    run("apply --chains {f} --tenant acme --prune")
    assert sorted(operator.chains) == ["a", "b", "nobodys", "theirs"]
    for words, found in ("10.1.2.3", 1), ("dst_port=80 acme2", 1), ("10.2.0.1", 0), ("::1", 0):
        assert len(json.loads(run(f"chains {words} --json"))["chains"]) == found


def test_an_interrupted_run_is_finished_by_the_next(operator, mosquitto, closing, tmp_path):
    run = operator.start(layout({"a": 1000, "z": 0}, [("a", "z", 1)]), mosquitto).run
    rows = (f"c{number},safe,a,z,t{number % 150}\n" for number in range(1500))
    operator.write("f", "chain,service,source,target,tenant\n" + "".join(rows))
    first = closing(Process(tmp_path, [*SFCD, *operator.words("apply --chains {f}")]))
    first.wait_until(lambda: operator.daemon.output.count('"accepted"') > 1)
    first.stop(signal.SIGKILL)
    run("send reroute")  # Its receipt shows that the daemon has had the last of those events.
    assert 0 < (done := len(operator.chains)) < 1500
    assert run("apply --chains {f}").endswith(f"{1500 - done:,} added, {done:,} unchanged")
    assert len(json.loads(run("chains --json"))["chains"]) == 1500
    assert operator.daemon.get("/metrics")[1].count("\nsfc_tenant_cores{") == 101
    assert operator.daemon.metric("sfc_tenant_chains", tenant="(others)") == 500


ONE_HOST = layout({"a": 0, "z": 0, "host": 4}, [("a", "host", 1), ("host", "z", 1)])


def test_a_prune_waits_until_the_whole_of_all_files_fits(operator):
    run = operator.start(ONE_HOST).run
    operator.write("f", chains(one={"users": 5}))
    operator.write("g", chains(two={"users": 10}))
    run("apply --chains {f} {g}")
    assert run("apply --chains {f} --chains {g} --prune") == "2 unchanged"
    operator.write("g", chains(three={"users": 16}))
    told = run("apply --chains {f} {g} --prune", 3)
    assert "three would be refused (no_capacity)" in told
    assert ("nothing changes, unless you give --force" in told, operator.seq) == (True, 2)
    run("apply --chains {f} {g} --prune --force", 3)
    assert list(operator.chains) == ["one"]


def test_a_change_gets_the_room_that_a_later_one_frees_before_a_new_chain_does(operator):
    run = operator.start(ONE_HOST).run
    short = {"service": None, "vnfs": ["F"], "users": 12}
    operator.write("f", chains(one=short, two={"users": 12}))
    run("apply --chains {f}")
    operator.write("f", chains(one={"users": 12}, two=short, new=short))
    assert run("apply --chains {f}", 3).endswith("2 changed, 1 refused")
    assert operator.chains["one"]["vnfs"] == ["F", "G"]


def test_chains_trade_sites_and_tenants_in_one_run(operator):
    def at(site):
        return {"require": {"site": site}, "apart": {"group": "g", "by": "site"}, "pinned": True}

    sites = {name: {"cores": 8, "labels": {"site": name}} for name in ("a", "z")}
    operator.write("catalogue", CATALOGUE | {"tenants": {x: {"max_chains": 1} for x in "st"}})
    run = operator.start(layout(sites, [("a", "z", 1)])).run
    operator.write(
        "f", chains("o", main=at("a"), spare=at("z"), x={"tenant": "s"}, y={"tenant": "t"})
    )
    run("apply --chains {f}")
    traded = {"main": at("z"), "spare": at("a"), "x": {"tenant": "t"}, "y": {"tenant": "s"}}
    operator.write("f", chains(o={"users": 999}, **traded))
    assert run("apply --chains {f}", 3).endswith("4 changed, 1 refused")
    live = operator.chains
    assert (live["main"]["nodes"], live["spare"]["nodes"]) == (["z", "z"], ["a", "a"])
    assert (live["x"]["tenant"], live["y"]["tenant"]) == ("t", "s")


def test_two_runs_at_once_both_place_a_large_group(operator, closing, tmp_path):
    hosts = {f"h{number}": {"cores": 1, "labels": {"rack": number}} for number in range(200)}
    run = operator.start(layout(hosts | {"a": 0}, [("a", name, 1) for name in hosts])).run
    member = {"target": "a", "apart": {"group": "g" * 200, "by": "rack"}}
    operator.write("f", chains(**{f"c{number}": member for number in range(200)}))
    other = closing(Process(tmp_path, [*SFCD, *operator.words("apply --chains {f}")]))
    run("apply --chains {f}")
    assert (other.child.wait(60), len(operator.chains)) == (0, 200)
