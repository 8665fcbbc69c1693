"""`sfcd report` on a real daemon."""

import csv
import io
import json
import signal
import time
from getpass import getuser

import pytest
from playwright.sync_api import expect

from tests.releases.test_stores import restore
from tests.support.networks import arrival, departure, layout, link_event, node_event, resize
from tests.support.processes import sfcd, wait_for

LINE = layout({"A": 4, "B": 4, "C": 0}, [("A", "B", 1), ("B", "C", 1)])
TRICK = "=1+1;@<script>alert(1)</script>"


def report(daemon, *flags):
    return json.loads(sfcd("report", "--http", daemon.http, "--json", *flags).stdout)


def written(tmp_path, network):
    (file := tmp_path / "network.json").write_text(json.dumps(network))
    return file


def timed(listener, event):
    """Send an event, and return the least and the most that its time can be."""
    before = time.time() - 0.001
    assert listener.ask(event)["status"] == "accepted"
    return before, time.time()


def test_a_report_outlasts_compaction_and_a_takeover(serve, listen, mosquitto, postgres, tmp_path):
    options = {"state": postgres.new_database(), "topology": written(tmp_path, LINE)}
    leader = serve(mosquitto, "--history", 1, **options)
    standby = serve(mosquitto, "--history", 1, wait=False, **options)
    listener = listen(mosquitto.port, "sfc/decisions")
    listener.ask(arrival("far", "A", "C", vnfs=["FW"], tenant="acme", time=5))
    down = timed(listener, node_event("down", "C") | {"by": "nms", "comment": "power", "time": 9})
    for users in 2, 3, 4:
        listener.ask(resize("far", users))
    killed = time.time()
    leader.stop(signal.SIGKILL)
    standby.wait_until_ready()
    up = timed(listener, node_event("up", "C"))
    listener.ask(departure("far"))

    found = report(standby)
    (chain,), (incident,), ((gone, back),) = found["chains"], found["incidents"], found["unknown"]
    assert down[0] <= incident["start"] <= down[1]
    assert up[0] <= incident["end"] <= up[1]
    assert (incident["places"], incident["by"], incident["tenants"]) == (
        ["node C"],
        "nms",
        ["acme"],
    )
    assert gone <= killed < back <= up[1]
    assert chain["unknown_seconds"] == pytest.approx(back - gone, abs=0.002)
    outage = incident["end"] - incident["start"] - (back - gone)
    assert chain["seconds"]["stranded"] == pytest.approx(outage, abs=0.002)
    assert chain["departed"]
    assert found["total"]["resizes"] == 3
    kinds = [change["type"] for change in found["changes"]]
    assert kinds == ["arrival", "node_down", "node_up", "departure"]


def test_commands_say_who_changed_what(serve, tmp_path):
    daemon = serve(topology=written(tmp_path, LINE))
    (chains := tmp_path / "chains.csv").write_text("chain,source,target,vnfs\nc,A,B,FW\n")
    slower = written(tmp_path, LINE | {"links": layout({}, [("A", "B", 2)])["links"]})
    for command in (
        ["apply", "--chains", chains, "--comment", "order 7"],
        ["send", "update", "--chain", "c", "--users", 3, "--by", "ops", "--event-id", "once"],
        ["send", "update", "--chain", "c", "--users", 3, "--by", "other", "--event-id", "once"],
        ["send", "departure", "--chain", "c", "--dry-run"],
        ["apply", "--topology", slower, "--by", "planner", "--comment", "survey"],
    ):
        sfcd(*command, "--broker", daemon.url)
    added, updated, applied = report(daemon)["changes"]
    assert (added["by"], added["comment"], added["new"]["vnfs"]) == (getuser(), "order 7", ["FW"])
    assert (updated["by"], updated["old"], updated["new"]) == ("ops", {"users": 1}, {"users": 3})
    assert (applied["type"], applied["by"], applied["comment"]) == ("apply", "planner", "survey")
    assert [applied[key]["links A - B: latency_ms"] for key in ("old", "new")] == [1, 2]
    assert [applied[key]["links B - C: exists"] for key in ("old", "new")] == [True, False]
    for flags, words in (["--since", "11/3"], "is no time"), (["--until", "2020"], "no data"):
        assert words in sfcd("report", "--http", daemon.http, *flags, check=False).stderr


def test_a_store_of_the_last_release_says_from_when_it_has_data(serve, state, tmp_path):
    topology, upgraded = restore("format-3", state)["topology"], time.time()
    found = report(serve(state=state, topology=written(tmp_path, topology)), "--since", "2020")
    assert upgraded < found["data_since"] == found["since"] < found["until"]
    seconds = {chain["chain"]: chain["seconds"] for chain in found["chains"]}
    assert seconds["stranded"]["placed"] == 0 < seconds["stranded"]["stranded"]
    assert seconds["stays"]["stranded"] == 0 < seconds["stays"]["placed"]


def test_reports_and_readings_give_figures_of_their_own(serve, listen, tmp_path):
    daemon = serve(topology=written(tmp_path, LINE))
    listener = listen(daemon.port, "sfc/decisions")

    def tell(topic, message, key, value):
        before = time.time() - 0.001
        listener.publish(message, topic)
        wait_for(lambda: json.loads(daemon.get("/api/chain?id=c")[1]).get(key) == value)
        return before, time.time()

    def install(seq, state):
        message = {"chain": "c", "seq": seq, "state": state, "move": False}
        return tell("sfc/reports", message, "installation", state)

    def measure(ms, verdict):
        reading = {"chain": "c", "seq": 1, "latency_ms": ms, "sent": 5, "lost": 0}
        return tell("sfc/measurements", {"readings": [reading] * 5}, "measured", verdict)

    listener.ask(arrival("c", "A", "B", vnfs=["FW"], bound=10))
    before = report(daemon)["total"]
    assert before["not_installed_seconds"] is before["late_seconds"] is None
    failed, late = install(1, "failed"), measure(20, "late")
    sfcd("status", "--http", daemon.http)  # Some time passes.
    fine, installed = measure(5, "fine"), install(1, "installed")
    listener.ask(resize("c", 2))  # It is pending again, but its old flows still carry it.
    listener.ask(arrival("new", "A", "B", vnfs=["FW"]))
    chain, new = report(daemon)["chains"]
    for key, (start, end) in {"late": (late, fine), "not_installed": (failed, installed)}.items():
        assert end[0] - start[1] <= chain[f"{key}_seconds"] <= end[1] - start[0]
    assert chain["measured_seconds"] > chain["late_seconds"]
    assert (new["not_installed_seconds"], new["late_seconds"]) == (new["seconds"]["placed"], None)
    daemon.stop()
    restarted = time.time()
    chain, new = report(serve(topology=tmp_path / "network.json"), "--since", restarted)["chains"]
    assert new["not_installed_seconds"] == new["seconds"]["placed"] > 0


def test_every_output_keeps_text_as_text(serve, listen, page, tmp_path):
    daemon = serve(topology=written(tmp_path, LINE))
    listener = listen(daemon.port, "sfc/decisions")
    listener.ask(arrival(TRICK, "A", "C", vnfs=["FW"], tenant=TRICK, by=TRICK, comment="\x1b[2J"))
    listener.ask(arrival("well", "A", "A", vnfs=["FW"], tenant="beta", by="ops", comment="order 7"))
    listener.ask(link_event("down", "B", "C", comment=f"\n{TRICK}"))

    def printed(*flags):
        return sfcd("report", "--http", daemon.http, "--time-zone", "Asia/Tokyo", *flags).stdout

    text = printed()
    assert "Asia/Tokyo" in text
    assert "model alone" in text
    assert "\x1b" not in text
    for table in "chains", "tenants", "incidents", "changes":
        written_out = printed("--table", table, "--csv", "-")
        assert "1+1" in written_out
        for delimiter in ",;":
            for row in csv.reader(io.StringIO(written_out), delimiter=delimiter):
                assert not [cell for cell in row if cell.strip().startswith(("=", "@"))]

    printed("--tenant", TRICK, "--html", file := tmp_path / "report.html")
    page.goto(file.as_uri())
    expect(page.locator("#chains tbody td:first-child")).to_have_text([TRICK])
    expect(page.locator(".lane .stranded")).to_be_visible()
    assert "beta" not in file.read_text()
    assert "order 7" not in file.read_text()

    page.goto(f"{daemon.http}/#chain=well&list=tenants")
    expect(page.locator("#availability")).to_contain_text("100.000%")
    expect(page.locator("#past")).to_contain_text("by ops: order 7")
    expect(page.locator("#chain-rows tr", has_text="beta")).to_contain_text("100.000%")
    expect(page.locator("#chain-rows tr", has_text="1+1")).not_to_contain_text("100.000%")
