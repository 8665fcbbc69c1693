"""Reports on runs whose figures can be worked by hand."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from orchestrator.engine import Reload
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.reporting.periods import time_in, zone_named
from orchestrator.reporting.tables import duration, percentage
from orchestrator.store.database import StoreError
from tests.reporting.recording import START, Recording
from tests.support.networks import arrival, departure, layout, link_event, node_event, resize, voip

DAY = 86_400


@pytest.fixture
def daemon(tmp_path, closing):
    """S reaches T through A or B, which have one core each."""
    links = [("S", "A", 1), ("A", "T", 1), ("S", "B", 2), ("B", "T", 2)]
    return closing(Recording(tmp_path, layout({"S": 0, "A": 1, "B": 1, "T": 0}, links), days=20))


def update(chain, **fields):
    return {"type": "update", "chain": chain, **fields}


def harms(incident):
    return [f"{each['chain']} {each['harm']}" for each in incident["chains"]]


def incidents(report):
    return [
        (x["type"], x["places"], x["start"] - START, x["end"] and x["end"] - START, *harms(x))
        for x in report["incidents"]
    ]


def test_unknown_time_is_not_available(daemon):
    daemon.send(arrival("c", "S", "T"))
    daemon.wait(60)
    daemon.restart(20)
    daemon.now += 20  # It is frozen, or has lost the broker.
    assert daemon.report()["unknown"] == [[START + 60, START + 80], [START + 80, START + 100]]
    daemon.send()
    (chain,) = daemon.report(until=daemon.now)["chains"]
    assert (chain["seconds"]["placed"], chain["unknown_seconds"]) == (60, 40)
    assert chain["availability_percent"] == 60


def test_a_clock_that_is_set_back_gives_no_negative_time(daemon):
    daemon.send(arrival("c", "S", "T"))
    daemon.wait(10)
    daemon.send(node_event("down", "T"))
    daemon.restart(-5)
    daemon.send(node_event("up", "T"))
    daemon.wait(15)
    (chain,) = daemon.report(until=daemon.now)["chains"]
    assert chain["seconds"] == {"placed": 20, "degraded": 0, "stranded": 0}


def test_a_drain_is_blamed_for_a_move_that_had_to_wait(daemon):
    daemon.send(arrival("first", "S", "T", 10), arrival("second", "S", "T", 10))
    daemon.send(node_event("drain", "A"))
    assert daemon.report()["incidents"] == []
    daemon.restart(5)
    daemon.send(departure("second"))
    daemon.wait(5)
    daemon.send(node_event("up", "A"))
    assert incidents(daemon.report()) == [("node_drain", ["node A"], 0, 10, "first moved")]


def test_an_incident_lasts_until_its_chains_are_back(daemon):
    daemon.send(arrival("c", "S", "T", bound=3))
    for event in (
        link_event("update", "A", "S", latency_ms=2.5),
        link_event("update", "A", "S", latency_ms=1),
        link_event("down", "B", "T"),  # harms nobody
        link_event("down", "A", "T"),
        node_event("down", "S"),  # finds it stranded already
        link_event("up", "A", "T"),
        node_event("up", "S"),
    ):
        daemon.wait(1)
        daemon.send(event)
    assert incidents(report := daemon.report()) == [
        ("link_update", ["link A - S"], 1, 2, "c degraded"),
        ("link_down", ["link A - T"], 4, 7, "c stranded"),
    ]
    assert [(change["old"], change["new"]) for change in report["changes"][2:4]] == [
        ({"link A - S: latency_ms": 2.5}, {"link A - S: latency_ms": 1}),
        ({"link B - T: down": False}, {"link B - T: down": True}),
    ]
    assert incidents(daemon.report(START + 5, START + 6))[0][2:4] == (4, None)


def test_a_renewal_shows_what_the_catalogue_has_changed(daemon, tmp_path):
    def offer(cores, delay_ms, **service):
        functions = {"X": {"cores_per_user": cores, "delay_ms": delay_ms}}
        service |= {"vnfs": ["X"], "max_latency_ms": 50, "bandwidth_kbps": 10}
        content = {"functions": functions, "services": {"s": service}}
        (file := tmp_path / "catalogue.json").write_text(json.dumps(content))
        daemon.engine.reload(Reload(catalogue=load_catalogue(file)))

    offer(0.1, 0, reply_kbps=100)
    daemon.send(voip("c", source="S", target="T", service="s", users=1))
    offer(0.2, 2, reply_kbps=300, fail_open=True)
    daemon.send({"type": "renew"})
    renewal = daemon.report()["changes"][-1]
    assert [renewal["old"], renewal["new"]] == [
        {"reply_kbps": 100, "cores_per_user": [0.1], "delay_ms": 0, "fail_open": False},
        {"reply_kbps": 300, "cores_per_user": [0.2], "delay_ms": 2, "fail_open": True},
    ]


def test_a_tenant_learns_nothing_of_another(daemon):
    members = [arrival("own", "S", "T", tenant="acme"), arrival("secret", "S", "T", tenant="beta")]
    for event in (
        {"type": "batch", "events": members, "by": "beta-portal", "comment": "with beta"},
        resize("secret", 2),
        update("own", users=2, comment="order 7"),
        node_event("down", "T") | {"comment": "beta cut the cable"},
        node_event("up", "T"),
        update("own", tenant="beta", users=7, comment="sold to beta"),
        update("own", users=6, comment="for beta"),
    ):
        daemon.send(event)
        daemon.wait(1)
    report = daemon.report(until=daemon.now, tenant="acme")
    assert not [word for word in ("beta", "secret") if word in json.dumps(report)]
    assert [change["comment"] for change in report["changes"]] == [None, "order 7", None]
    assert report["changes"][-1]["new"] == {"tenant": "(another tenant)"}
    assert report["total"]["seconds"] == {"placed": 4, "degraded": 0, "stranded": 1}
    assert (report["total"]["resizes"], len(report["incidents"])) == (0, 1)


def test_the_log_does_not_grow_with_resizes_refusals_or_idle_passes(daemon):
    daemon.send(arrival("c", "S", "T"), resize("c", 2))
    rows, size = daemon.size()
    for number in range(200):
        daemon.send(resize("c", 3 + number % 2) | {"by": "scaler"}, departure("none"))
        daemon.send({"type": "consolidate"}, node_event("up", "A"))
    daemon.restart(0)
    daemon.send(resize("c", 5), resize("c", 6) | {"comment": "for the match"})
    assert daemon.size()[0] == rows + 3
    assert daemon.size()[1] < size + 200
    report = daemon.report()
    assert report["total"]["resizes"] == 202
    assert [(each["old"], each["new"]) for each in report["changes"][1:]] == [
        ({"users": 5}, {"users": 6})
    ]


def test_old_days_are_dropped_and_the_rest_stays_whole(daemon):
    daemon.send(arrival("stays", "S", "T"))
    sizes = []
    for day in range(60):
        daemon.send(arrival(f"day{day:02}", "S", "T"), node_event("down", "T"), resize("stays", 2))
        daemon.wait(5)
        daemon.send(node_event("up", "T"), departure(f"day{day:02}"))
        daemon.now += DAY - 5
        sizes.append(daemon.size()[0])
    assert max(sizes[40:]) == max(sizes[30:40]) < sum(sizes[:5]) * 2
    assert START + 35 * DAY < daemon.report()["data_since"] < daemon.now - 20 * DAY
    recent = daemon.report(daemon.now - 20 * DAY)
    assert (len(recent["incidents"]), len(recent["chains"]), recent["data_since"]) == (20, 21, None)
    assert recent["chains"][-1]["seconds"]["stranded"] == 100
    daemon.now += 1000 * DAY  # a wrong clock
    daemon.send(departure("stays"))
    assert daemon.report()["data_since"] < START + 40 * DAY


@pytest.mark.parametrize("harm", ["DELETE FROM change_log", "UPDATE change_log SET checksum = 1"])
def test_a_damaged_log_gives_no_report(daemon, harm):
    for name in "abc":
        daemon.send(arrival(name, "S", "T"))
    with daemon.journal.db.transaction(write=True):
        daemon.journal.db.execute(f"{harm} WHERE kind = 'steps' AND number = 2")
    with pytest.raises(StoreError, match="damaged"):
        daemon.report()


@pytest.mark.parametrize(
    ("text", "meant"),
    {
        "2026-11": "2026-11-01T00:00+01:00",
        "2026/7/3": "2026-07-03T00:00+02:00",
        " 2026-11-03 9:05": "2026-11-03T09:05+01:00",
        "2026-11-03T14:00:30Z": "2026-11-03T14:00:30+00:00",
        "20261103": "2026-11-03T00:00+01:00",
        "1793718000": "2026-11-03T15:00+00:00",
        "7d": "2026-10-19T11:00+00:00",
        "2 Hours ago": "2026-10-26T10:00+01:00",
        "Yesterday": "2026-10-25T00:00+02:00",
    }.items(),
)
def test_times_as_people_type_them(text, meant):
    now = datetime.fromisoformat("2026-10-26T12:00+01:00").timestamp()
    assert (
        time_in(text, ZoneInfo("Europe/Berlin"), now) == datetime.fromisoformat(meant).timestamp()
    )


@pytest.mark.parametrize("text", ["", "7", "2026-13", "03/11/2026", "1 month", "9" * 400, "0000"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(SfcdError, match="is no time"):
        time_in(text, zone_named("UTC"), START)


def test_figures_in_words():
    assert [*map(percentage, (99.99999, 100, 57))] == ["99.999%", "100.000%", "57.000%"]
    assert [*map(duration, (0, 0.25, 3599.7, 3 * DAY + 7300))] == ["0", "0.25s", "1h 0m", "3d 2h"]
