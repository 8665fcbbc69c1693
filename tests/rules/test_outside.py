"""Rules as users meet them: in files, flags, topics, exports and the exact model."""

import json
from datetime import UTC, datetime, time

import pytest

from orchestrator.settings.hours import Hours
from tests.support.networks import arrival, layout
from tests.support.processes import json_lines, sfcd, wait_for

NETWORK = layout(
    {
        "A": {"labels": {"site": "east", "rack": 3}},
        "B": {"labels": {"site": "east"}, "max_utilisation": 0.5},
        "C": {"labels": {"site": "west", "zone": None}},
    },
    [("A", "B", 1), ("B", "C", 1), ("A", "C", 5, {"bandwidth_mbps": 10})],
    cores=4,
    labels={"zone": "eu"},
    max_utilisation=0.9,
)


@pytest.fixture
def topology(tmp_path):
    (file := tmp_path / "network.json").write_text(json.dumps(NETWORK))
    return file


def test_a_topology_keeps_its_labels_and_headroom_when_written_out(topology):
    written = sfcd("topology", topology, "--json").stdout
    nodes = json.loads(written)["nodes"]
    assert nodes[0]["labels"] == {"zone": "eu", "site": "east", "rack": "3"}
    assert nodes[2]["labels"] == {"site": "west"}
    assert [node["max_utilisation"] for node in nodes] == [0.9, 0.5, 0.9]
    topology.write_text(written)
    assert sfcd("topology", topology, "--json").stdout == written


def test_a_csv_trace_has_rules_in_its_cells(topology):
    rows = [
        "chain,source,target,users,vnfs,Require,Apart group,Apart by,Max hops,Priority",
        "one,A,C,1,FW,site=east|north rack=3,g,site,2,-1",
        "two,A,C,1,FW,,g,site,,",
        "three,A,C,1,FW,east,,,,",
    ]
    output = sfcd("replay", "-", "--topology", topology, "--decisions", "-", stdin="\n".join(rows))
    one, two, three = json_lines(output.stdout)
    assert [each["chains"][0]["nodes"] for each in (one, two)] == [["A"], ["C"]]
    assert three["reason"]["message"].startswith("require: should be an object")


def test_rules_are_published_stored_explained_and_exported(serve, listen, topology, tmp_path):
    daemon = serve(None, "--history", 1, topology=topology, state=(state := tmp_path / "own"))
    send = "send", "--broker", daemon.url
    sfcd(*send, "node_update", "--node", "B", "--labels", "site=north,zone=")
    flags = "--source A --target C --users 1 --vnfs FW --apart group=g,by=site --max-hops 3"
    sfcd(
        *send, "arrival", "--chain", "c", *flags.split(), "--require", "site=north", "--priority", 2
    )
    rules = {"require": {"site": ["north"]}, "apart": {"group": "g", "by": "site"}}
    rules |= {"max_hops": 3, "priority": 2}
    listener = listen(daemon.port)
    assert wait_for(lambda: listener.latest("sfc/chains/c")).items() >= rules.items()
    assert wait_for(lambda: listener.latest("sfc/nodes/B"))["labels"] == {"site": "north"}
    assert "lack site=north" in sfcd(*send, "node_down", "--node", "B").stdout
    for _ in range(3):
        listener.ask({"type": "consolidate"})
    daemon.stop()

    exported = sfcd("export", "--state", state).stdout
    assert next(e for e in json_lines(exported) if e.get("chain") == "c").items() >= rules.items()
    replayed = sfcd("replay", "-", "--topology", topology, "--json", stdin=exported).stdout
    assert json.loads(replayed)["acceptance"] == 1
    daemon = serve(topology=topology, state=state)
    assert json.loads(daemon.get("/api/chain?id=c")[1])["held_by"]["code"] == "no_matching_node"


@pytest.mark.parametrize(
    ("rules", "users", "nodes"),
    [
        ({}, 1, 1),
        ({"apart": {"group": "g"}, "require": {"site": "east"}}, 1, 2),
        ({"apart": {"group": "g", "by": "site"}, "require": {"site": "east"}}, 1, None),
        ({"apart": {"group": "g", "by": "route"}}, 1, 2),
        ({"apart": {"group": "g", "by": "route"}, "max_hops": 1}, 1, None),
        ({}, 140, 2),
    ],
)
def test_the_exact_model_honours_rules(topology, rules, users, nodes):
    lines = "\n".join(json.dumps(arrival(c, "A", "C", users, ["TM"], **rules)) for c in "cd")
    answer = json.loads(sfcd("solve", "-", "--topology", topology, "--json", stdin=lines).stdout)
    assert (answer["status"], answer["active_nodes"]) == (
        "optimal" if nodes else "infeasible",
        nodes,
    )


def test_hours_may_span_midnight():
    hours = Hours.parse("22:30-5, 12:00-13:00")
    inside = [time(*at) in hours for at in [(22, 29), (22, 30), (4, 59), (5, 0), (12, 30)]]
    assert inside == [False, True, True, False, True]
    assert time(23, 59) in Hours.parse("0-24")
    for text in "night", "25-3", "3-3", "1:60-2":
        with pytest.raises(ValueError, match="spans of the day"):
            Hours.parse(text)


def test_the_timer_keeps_to_its_hours(serve, tmp_path):
    hour = datetime.now(UTC).astimezone().hour
    flags = "--consolidate-every", 0.01, "--consolidate-hours"
    outside = serve(None, *flags, f"{(hour + 2) % 24}-{(hour + 3) % 24}")
    inside = serve(None, *flags, f"{hour}-{(hour + 2) % 24}", state=tmp_path / "other")
    wait_for(lambda: inside.metric("sfc_events_total", type="consolidate", status="accepted") > 5)
    assert outside.metric("sfc_events_total", type="consolidate", status="accepted") == 0
