"""One suite for both stores."""

import json

import pytest

from orchestrator.daemon.lifecycle import Follower
from orchestrator.engine import Engine, receipts
from orchestrator.errors import SfcdError
from orchestrator.formats.topology import load_topology
from orchestrator.model.catalogue import PAPER_CATALOGUE, Configuration
from orchestrator.registry import node_model_named
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import network_records, open_journal, schema
from orchestrator.store.database import StoreError
from orchestrator.store.export import trace_of
from orchestrator.store.journal import Entry
from tests.support.eventful import eventful_trace
from tests.support.networks import Bench, arrival, departure, node_event, voip
from tests.support.processes import json_lines, sfcd
from tests.support.recomputation import check_state

TRACE = eventful_trace()


def lead(journal):
    assert journal.db.lead()
    start = journal.recover(Configuration(load_topology("internet2"), PAPER_CATALOGUE))
    return Engine(start, EngineSettings().setup())


def run(state, events, prefix="sfc", **options):
    """One life of a daemon. Returns its decisions."""
    payloads = [e if isinstance(e, bytes) else json.dumps(e).encode() for e in events]
    with open_journal(state, prefix, **options) as journal:
        engine, outcomes = lead(journal), []
        check_state(engine.state)
        for start in range(0, len(payloads), 7):
            batch = [Entry(p, engine.handle(p), 1) for p in payloads[start : start + 7]]
            journal.look_up_repeats(batch)
            journal.append([entry for entry in batch if not entry.outcome.is_repeat], engine.seq)
            outcomes += [entry.outcome for entry in batch]
    return [outcome.decision for outcome in outcomes]


def sql(state, statement):
    with open_journal(state, "sfc") as journal:
        assert journal.db.lead()
        with journal.db.transaction(write=True):
            return journal.db.execute(statement)


def export(state):
    warnings = []
    with open_journal(state, "sfc", read_only=True) as journal:
        return list(trace_of(journal, warnings.append)), warnings


def test_restarts_and_compaction_change_no_decision(state):
    unbroken = Bench(policy="hca-online")
    lives = [
        run(state, TRACE[start : start + 30], history=10) for start in range(0, len(TRACE), 30)
    ]
    assert [decision for life in lives for decision in life] == list(map(unbroken.send, TRACE))


def test_the_store_stays_bounded_and_keeps_its_latest_receipts(state, monkeypatch):
    monkeypatch.setattr(receipts, "REMEMBERED", 5)
    monkeypatch.setattr("orchestrator.store.journal.DELIVERIES_KEPT", 3)
    named = [departure("none", event_id=f"e{number}") for number in range(8)]
    churn = [event for n in range(200) for event in (voip(f"c{n}"), departure(f"c{n}"))]
    first = run(state, named + churn, history=10)
    for rows in "journal", "records WHERE substr(key, 1, 5) != 'idle/'":
        assert sql(state, f"SELECT count(*) FROM {rows}")[0][0] <= 2 * 10 + 5 + 7
    # Each departure here leaves one node idle. Compaction keeps only a node's last such record.
    assert sql(state, "SELECT count(*) FROM records WHERE substr(key, 1, 5) = 'idle/'")[0][0] <= 11
    assert run(state, named[3:]) == first[3:8]


def test_a_short_history_does_not_forget_what_the_broker_may_deliver_again(state):
    payloads = [json.dumps(departure(f"c{number}")).encode() for number in range(50)]
    run(state, payloads, history=5)
    with open_journal(state, "sfc") as journal:
        lead(journal)
        assert journal.deliveries() == [(1, payload) for payload in payloads]


def test_a_failed_append_stores_nothing(state):
    with open_journal(state, "sfc") as journal:
        engine, payload = lead(journal), json.dumps(voip()).encode()
        entry = Entry(payload, engine.handle(payload))
        with pytest.raises(StoreError, match="cannot write"):
            journal.append([entry, entry], 0)
        assert journal.unpublished() == []
        journal.append([entry], 0)
        assert journal.unpublished() == [entry.outcome.encoded]


def test_forgotten_deliveries_stay_forgotten(state):
    run(state, [b"first"])
    with open_journal(state, "sfc") as journal:
        lead(journal)
        journal.forget_deliveries()
    run(state, [b"second"])
    with open_journal(state, "sfc") as journal:
        lead(journal)
        assert journal.deliveries() == [(1, b"second")]


@pytest.mark.parametrize("encoding", ["LATIN1", "EUC_JP", "SQL_ASCII"])
def test_a_database_of_any_encoding_takes_any_id(postgres, encoding):
    state = postgres.new_database(f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0")
    names = ["€1", "é", "\N{ROCKET}" * 256, "日本"]
    arrivals = [voip(name, event_id=name) for name in names]
    first = run(state, [*arrivals, departure(names[0]), *[b"{}"] * 20], "€", history=2)
    assert run(state, arrivals, "€") == first[: len(names)]
    left = run(state, list(map(departure, names)), "€")
    assert [decision["status"] for decision in left] == ["rejected", *["accepted"] * 3]


@pytest.mark.parametrize(
    "harm",
    [
        "UPDATE records SET checksum = checksum + 1 WHERE key = 'chain/c1'",
        "UPDATE records SET value = NULL WHERE key = 'chain/c1'",
        "UPDATE journal SET decision = event",
        "DELETE FROM journal",
        "DELETE FROM records",
        "DELETE FROM progress",
    ],
)
def test_damage_is_reported(state, harm):
    run(state, [voip(event_id="e")])
    sql(state, harm)
    with pytest.raises(StoreError, match="is damaged"):
        run(state, [])


def test_a_migration_runs_once_and_an_older_sfcd_then_refuses_the_store(state, monkeypatch):
    run(state, [voip()])
    with monkeypatch.context() as newer:
        migrations = [*schema.MIGRATIONS, lambda db: db.execute("CREATE TABLE later (a INTEGER)")]
        newer.setattr(schema, "MIGRATIONS", migrations)
        run(state, [])
        assert run(state, [departure("c1")])[0]["status"] == "accepted"
    with pytest.raises(StoreError, match="from a newer sfcd"):
        run(state, [])


def test_an_export_replays_to_the_same_decisions(state):
    invalid = [b"{oops\n\xff", b"", voip(7), voip(time=5, duration=4), {"type": "reload"}]
    decisions = run(state, [*invalid, *TRACE])
    lines, warnings = export(state)
    flags = ["--topology", "internet2", "--decisions", "-"]
    replayed = json_lines(sfcd("replay", "-", *flags, stdin=b"".join(lines).decode()).stdout)
    assert (replayed, warnings) == (decisions, [])


def test_a_compacted_export_opens_with_what_was_live(state):
    own = arrival("own", "SEAT", "SALT", 3, ["FW"], 70, pinned=True, bandwidth_kbps=[1, 2])
    ticks = [{"type": "consolidate", "time": time} for time in range(10)]
    events = [voip("gone"), own, voip(), departure("gone"), node_event("down", "NEWY"), *ticks]
    run(state, events, history=2)
    lines, (warning,) = export(state)
    original, replayed = Bench(), Bench()
    for event in events:
        original.send(event)
    assert {replayed.send(line)["status"] for line in lines} == {"accepted"}
    assert b"gone" not in b"".join(lines)
    assert "compacted" in warning
    assert {
        name: (live.chain, live.state) for name, live in replayed.engine.state.chains.items()
    } == {name: (live.chain, live.state) for name, live in original.engine.state.chains.items()}


@pytest.mark.parametrize("every", [3, 40])
def test_a_follower_has_the_leaders_state_even_if_it_falls_behind_compaction(state, every):
    with open_journal(state, "sfc", history=10) as journal:
        leader = lead(journal)
        with open_journal(state, "sfc", read_only=True) as reading:
            follower = Follower(reading, leader.setup)
            for number, payload in enumerate(TRACE):
                journal.append([Entry(payload, leader.handle(payload))], leader.seq)
                if number % every == 0:
                    engine = follower.caught_up()
                    check_state(engine.state)
                    assert engine.state.chains == leader.state.chains
                    assert engine.state.network.conditions == leader.state.network.conditions
                    assert (engine.seq, [*engine.passes]) == (leader.seq, [*leader.passes])
                    assert engine.handle(payload).is_repeat


def test_a_compacted_export_keeps_avoided_nodes_and_chains_that_need_an_update(state):
    big = arrival("big", "SEAT", "SEAT", 2000, ["TM"])  # 26.6 cores
    events = [
        node_event("update", "SEAT") | {"cores": 32},
        big,
        voip(),
        {"type": "relocate", "chain": "c1", "avoid": ["SEAT", "SALT"]},
        *[departure("nobody")] * 30,
    ]
    run(state, events, history=2)
    replay = Bench(policy="hca-online")
    for line in export(state)[0]:
        replay.send(line)
    chains = replay.engine.state.chains
    assert chains["c1"].chain.rules.avoid == ("SEAT", "SALT")
    assert chains["big"].placement.nodes == ("SEAT",)


def test_a_store_whose_node_model_is_gone_can_be_exported_but_not_served(state, monkeypatch):
    run(state, [node_event("update", "SEAT") | {"node_model": "utilisation"}, voip()])
    monkeypatch.setattr(
        network_records, "node_model_named", lambda name: node_model_named(name.replace("u", ""))
    )
    assert len(export(state)[0]) == 2
    with pytest.raises(SfcdError, match=r"node model 'utilisation'.*Install its plugin again"):
        run(state, [])
