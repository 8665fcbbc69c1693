"""Reports on random runs, against a count that goes through the decisions second by second."""

import json
import random
from collections import Counter, defaultdict

import pytest

from orchestrator.reporting import recorder
from orchestrator.store import change_log
from tests.reporting.recording import START, Recording
from tests.support.generated import Events, random_network
from tests.support.networks import departure

ORDER = ["placed", "degraded", "stranded"]


class Count:
    """Knows only the events and their decisions. A chain is its id and the number of its life."""

    def __init__(self):
        self.live, self.lives = {}, Counter()
        self.seconds = []  # for each second: whether a daemon ran, and each chain's state
        self.moves, self.outages = [], []

    def take(self, time, event, decision):
        if decision["status"] != "accepted" or event.get("dry_run"):
            return
        before = {name: dict(chain) for name, chain in self.live.items()}
        for member in event.get("events", [event]):
            name = member.get("chain")
            if member["type"] == "arrival":
                self.lives[name] += 1
                self.live[name] = {"tenant": member.get("tenant"), "state": "placed", "nodes": []}
                before.pop(name, None)
            elif member["type"] == "departure":
                del self.live[name]
            elif member["type"] == "update" and "tenant" in member:
                self.live[name]["tenant"] = member["tenant"]
        self.follow(time, before, decision)

    def follow(self, time, before, decision):
        for name, entry in {entry["chain"]: entry for entry in decision["chains"]}.items():
            if name not in self.live:
                continue
            self.live[name] |= {"state": entry["state"], "nodes": entry["nodes"]}
            if was := before.get(name):
                if was["nodes"] and entry["nodes"] and was["nodes"] != entry["nodes"]:
                    self.moves.append((time, self.key(name)))
                if ORDER.index(entry["state"]) > ORDER.index(was["state"]):
                    self.outages.append((time, name, was["tenant"]))

    def key(self, name):
        return name, self.lives[name], self.live[name]["tenant"]

    def pass_time(self, seconds, is_running):
        states = {self.key(name): chain["state"] for name, chain in self.live.items()}
        self.seconds += [(is_running, states)] * seconds

    def rows(self, since, until):
        rows, outage = defaultdict(Counter), Counter()
        for is_running, states in self.seconds[since - START : until - START]:
            outage = Counter(
                {k: outage[k] + is_running for k, x in states.items() if x != "placed"}
            )
            for key, state in states.items():
                rows[key][state if is_running else "unknown"] += 1
                rows[key]["longest"] = max(rows[key]["longest"], outage[key])
        for time, key in self.moves:
            if since <= time < until:
                rows[key]["moves"] += 1
        keys = *ORDER, "unknown", "longest", "moves"
        return Counter((name, owner, *(x[k] for k in keys)) for (name, _, owner), x in rows.items())


def few_ids(rng, event):
    """Use ids again, and keep each chain's functions, since a decision does not name those."""
    if event["type"] == "arrival":
        event |= {"chain": f"c{rng.randrange(12)}", "tenant": rng.choice(["acme", "beta", None])}
        if rng.random() < 0.2:
            members = [departure(event["chain"]), event | {"dry_run": False}]
            return {"type": "batch", "events": members}
    for member in event.get("events", [event]):
        member.pop("event_id", None)
        if member["type"] == "update":
            member.pop("service", None), member.pop("vnfs", None)
            member["tenant"] = rng.choice(["acme", "beta"])
    return event


def play(rng, daemon):
    count = Count()
    for _ in range(150):
        source = Events(rng, daemon.engine.state)
        events = [few_ids(rng, source.any()) for _ in range(rng.randint(1, 3))]
        for event, decision in zip(events, daemon.send(*events), strict=True):
            count.take(daemon.now, event, decision)
        count.pass_time(seconds := rng.randint(1, 7), is_running=True)
        daemon.wait(seconds)
        if rng.random() < 0.08:
            count.pass_time(seconds := rng.randint(1, 30), is_running=False)
            daemon.restart(seconds)
    return count


def check(seed, state, closing, monkeypatch):
    monkeypatch.setattr(recorder, "_LEAST_STEP_BYTES", 1500)
    monkeypatch.setattr(change_log, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(change_log, "_PAGE_BYTES", 1000)
    rng = random.Random(seed)
    daemon = closing(Recording(state, random_network(rng, 6), preemption=True))
    count = play(rng, daemon)
    with daemon.journal.db.transaction(write=False):
        assert daemon.journal.kept_from() > 100
    periods = [sorted(rng.sample(range(START, daemon.now), 2)) for _ in range(6)]
    for since, until in (START, daemon.now), *periods:
        report = daemon.report(since, until)
        rest = "unknown_seconds", "longest_outage_seconds", "moves"
        found = Counter(
            (row["chain"], row["tenant"], *row["seconds"].values(), *map(row.get, rest))
            for row in report["chains"]
        )
        lasting = [  # A chain may also come and go within one second.
            Counter({row: times for row, times in rows.items() if any(row[2:])})
            for rows in (found, count.rows(since, until))
        ]
        assert lasting[0] == lasting[1]
        for tenant in report["tenants"]:
            own = [row for row in found.elements() if row[1] == tenant["tenant"]]
            assert [*tenant["seconds"].values()] == [sum(x[at] for x in own) for at in (2, 3, 4)]
        check_incidents(report, count)
        acme = daemon.report(since, until, "acme")
        assert acme["chains"] == [row for row in report["chains"] if row["tenant"] == "acme"]
        assert "beta" not in json.dumps(acme)
    assert count.outages


def check_incidents(report, count):
    """Each outage began with an incident, and lies within incidents that name its chain."""
    since, until, incidents = report["since"], report["until"], report["incidents"]
    assert {each for each in count.outages if since <= each[0] < until} == {
        (incident["start"], each["chain"], each["tenant"])
        for incident in incidents
        for each in incident["chains"]
        if each["harm"] in ORDER and incident["start"] >= since
    }
    for row in report["chains"]:
        own = [x for x in incidents if any(y["chain"] == row["chain"] for y in x["chains"])]
        for start, end, _ in row["outages"]:
            for time in range(int(start), int(end)):
                assert any(x["start"] <= time < (x["end"] or until) for x in own)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5])  # Each of these runs has an outage.
def test_the_figures_are_those_of_the_decisions(seed, tmp_path, closing, monkeypatch):
    check(seed, tmp_path, closing, monkeypatch)


def test_they_are_on_postgresql_too(postgres, closing, monkeypatch):
    check(8, postgres.new_database(), closing, monkeypatch)
