"""What a release stored opens whole, on both databases."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from orchestrator.store import open_journal
from orchestrator.store.schema import MIGRATIONS
from tests.support.networks import link_event, states
from tests.support.processes import json_lines, play, sfcd

HERE = Path(__file__).parent


def restore(name, state):
    if state.startswith("postgresql:"):
        with psycopg.connect(state) as db:
            db.execute((HERE / f"{name}.postgresql.sql").read_text())
    else:
        Path(state).mkdir()
        with closing(sqlite3.connect(Path(state, "journal.sqlite3"))) as db:
            db.executescript((HERE / f"{name}.sqlite.sql").read_text())
    return json.loads((HERE / f"{name}.json").read_text())


@pytest.mark.parametrize("name", [f"format-{number + 1}" for number in range(len(MIGRATIONS))])
def test_a_store_opens_whole(serve, listen, state, tmp_path, name):
    recorded = restore(name, state)
    exported = json_lines(sfcd("export", "--state", state).stdout)
    events = [event for event in recorded["events"] if event["type"] != "nonsense"]
    objects = (line for line in exported if isinstance(line, dict))
    as_sent = ({k: v for k, v in line.items() if k != "decided_at"} for line in objects)
    assert [line for line in as_sent if line in events] == events

    (file := tmp_path / "network.json").write_text(json.dumps(recorded["topology"]))
    daemon = serve(state=state, topology=file)
    present = json.loads(daemon.get("/api/state")[1])
    assert present["seq"] == len(recorded["decisions"])
    views = {(v.get("chain"), v.get("node")): v for v in present["chains"] + present["nodes"]}
    assert len(views) == len(recorded["retained"])
    for view in recorded["retained"]:
        del view["seq"]
        view.pop("latency_ms", None)  # as of that seq
        view.pop("awake", None)  # as of that time
        assert views[view.get("chain"), view.get("node")].items() >= view.items()

    receipts = play(daemon.url, [f"{json.dumps(event)}\n" for event in recorded["events"]])
    assert receipts == [decision for decision in recorded["decisions"] if decision["event_id"]]
    listener = listen(daemon.port, "sfc/decisions")
    mended = listener.ask(link_event("update", "S", "U", latency_ms=1))
    assert (mended["seq"], states(mended)) == (present["seq"] + 1, {"degraded": "placed"})
    assert states(listener.ask(link_event("up", "U", "S2"))) == {"stranded": "placed"}


def test_a_stored_log_of_changes_gives_its_report(serve, state, tmp_path):
    topology = restore("format-4", state)["topology"]
    (file := tmp_path / "network.json").write_text(json.dumps(topology))
    daemon = serve(state=state, topology=file)
    report = json.loads(sfcd("report", "--http", daemon.http, "--since", "0", "--json").stdout)
    chains = {chain["chain"]: chain for chain in report["chains"]}
    assert (chains["gone"]["departed"], chains["moved"]["moves"]) == (True, 1)
    assert chains["stranded"]["seconds"]["stranded"] > 0 < chains["stranded"]["unknown_seconds"]
    assert [(x["type"], x["end"], x["chains"][0]["harm"]) for x in report["incidents"]] == [
        ("link_down", None, "stranded"),
        ("link_update", None, "degraded"),
    ]
    (change,) = (each for each in report["changes"] if each["by"] == "ops")
    assert (change["comment"], change["new"]) == ("measured", {"node B: latency_factor": 1.5})
    assert report["total"]["resizes"] == 1


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_restart_keeps_what_was_applied_after_an_upgrade_by_takeover(
    serve, mosquitto, postgres, tmp_path, name
):
    topology = restore(name, state := postgres.new_database())["topology"]
    (file := tmp_path / "network.json").write_text(json.dumps(topology))
    larger = topology | {"nodes": [*topology["nodes"], {"id": "new"}]}
    (other := tmp_path / "larger.json").write_text(json.dumps(larger))
    with open_journal(state, "sfc") as old_leader:
        assert old_leader.db.lead()
        daemon = serve(mosquitto, state=state, topology=file, wait=False)
        daemon.wait_until(lambda: daemon.logs("standby"))
    daemon.wait_until_ready()
    sfcd("apply", "--topology", other, "--broker", mosquitto.url)
    daemon.stop()
    assert serve(mosquitto, state=state, topology=file).get("/api/node?id=new")[0] == 200
