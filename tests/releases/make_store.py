"""Records a store as a release writes it: python -m tests.releases.make_store SFCD NAME

SFCD is that release's command. This writes NAME.sqlite.sql and NAME.postgresql.sql, and in
NAME.json the events, their decisions, and the retained topics at the end.
"""

import json
import signal
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.listener import Listener
from tests.support.networks import arrival, departure, layout, link_event, node_event, resize
from tests.support.postgres import Postgres
from tests.support.processes import Mosquitto, Process, wait_for

HERE = Path(__file__).parent
LINKS = [("S", "A", 1, {"bandwidth_mbps": 900}), ("S", "B", 2), ("S", "Ø", 3), ("A", "T", 1)]
NODES = {"S": 0, "A": 2, "B": 4, "Ø": 2, "T": 0}
BEFORE = layout(NODES, LINKS, context_switch_ms=0.4)
AFTER = layout(NODES | {"U": 0}, [*LINKS, ("S", "U", 1), ("U", "S2", 1)], context_switch_ms=0.4)
AFTER["nodes"].append({"id": "S2", "cores": 0})
EVENTS = [
    arrival("stays", "B", "B", 1, ["TM"], 3),
    arrival("gone", "B", "B", 280, ["TM"], 3),
    arrival("moved", "A", "A", 60, ["TM"]),
    departure("gone"),
    {"type": "consolidate"},
    arrival("é/€", "S", "T", 2, service="voip", match={"protocol": "udp"}, pinned=True),
    "reload",
    arrival("stranded", "S", "S2", 1, ["FW"], bandwidth_kbps=[1, 2]),
    arrival("degraded", "S", "U", 1, ["FW"], 9),
    arrival("refused", "S", "T", 9000, ["TM"]),
    {"type": "nonsense"},
    resize("é/€", 3),
    link_event("down", "U", "S2"),
    link_event("update", "S", "U", latency_ms=30, bandwidth_mbps=50),
    node_event("drain", "Ø"),
]


SINCE_FORMAT_2 = [
    node_event("update", "B")
    | {"labels": {"site": "east"}, "idle_watts": 90, "max_utilisation": 0.9},
    arrival("ruled", "S", "S", 1, ["FW"], require={"site": "east"}, priority=2, max_hops=4)
    | {"apart": {"group": "g", "by": "site"}},
    {"type": "relocate", "chain": "ruled", "avoid": ["A"]},
]
SINCE_FORMAT_3 = [
    arrival("owned", "S", "S", 2, ["FW"], tenant="acme"),
    {"type": "batch", "events": [{"type": "update", "chain": "owned", "users": 1, "pinned": True}]},
    node_event("update", "Ø") | {"functions": {"FW": {"max_visits": 3}}, "transit": False},
    node_event("drain", "Ø") | {"all_traffic": True},
    link_event("drain", "S", "Ø"),
]
SINCE_FORMAT_4 = [
    node_event("update", "B") | {"latency_factor": 1.5, "by": "ops", "comment": "measured"},
    arrival("replied", "S", "B", 1, ["SLOW"], reply_kbps=[3, 4], fail_open=True, tenant="acme"),
    node_event("update", "Ø") | {"boot_seconds": 90},
    node_event("down", "A") | {"server_only": True},
]
CATALOGUE = {"functions": {"SLOW": {"cores_per_user": 0.01, "delay_ms": 2}}}


def record(sfcd, state, folder, script, settings):
    (file := folder / "network.json").write_text(json.dumps(BEFORE))
    with closing(Mosquitto(folder / "mosquitto")) as broker:
        flags = ["--topology", file, "--state", state, "--broker", broker.start().url, "--http", 0]
        flags += settings
        daemon = Process(folder, [sfcd, "serve", *flags, "--sinks", f"file path={folder}/sink"])
        with closing(daemon), closing(Listener(broker.port)) as listener:
            wait_for(lambda: listener.latest("sfc/status"))
            events = []
            for number, event in enumerate(script):
                if event == "reload":
                    file.write_text(json.dumps(AFTER))
                    daemon.child.send_signal(signal.SIGHUP)
                    wait_for(lambda: len(listener.decisions) > len(events))
                else:
                    events.append(event | {"event_id": f"e{number}", "time": number})
                    listener.ask(events[-1])
            daemon.stop()
    topics = {m.topic for m in listener.messages if m.topic.count("/") == 2}
    retained = [listener.latest(topic) for topic in sorted(topics) if listener.latest(topic)]
    recording = {"events": events, "decisions": listener.decisions, "retained": retained}
    return recording | {"topology": AFTER}


def main(sfcd, name):
    with tempfile.TemporaryDirectory() as scratch, closing(Postgres()) as postgres:
        folder, url = Path(scratch), postgres.new_database()
        number = int(name.removeprefix("format-"))
        script = EVENTS + SINCE_FORMAT_2 * (number >= 2) + SINCE_FORMAT_3 * (number >= 3)
        settings = ["--wake-cost", 1, "--linger", 0] * (number >= 3)
        if number >= 4:
            (catalogue := folder / "catalogue.json").write_text(json.dumps(CATALOGUE))
            script, settings = script + SINCE_FORMAT_4, [*settings, "--catalogue", catalogue]
        recording = record(sfcd, folder / "state", folder, script, settings)
        assert record(sfcd, url, folder, script, settings) == recording
        (HERE / f"{name}.json").write_text(json.dumps(recording) + "\n")
        with closing(sqlite3.connect(folder / "state" / "journal.sqlite3")) as db:
            pragmas = [
                f"PRAGMA {key} = {db.execute(f'PRAGMA {key}').fetchone()[0]};"
                for key in ("application_id", "user_version", "journal_mode")
            ]
            (HERE / f"{name}.sqlite.sql").write_text("\n".join([*pragmas, *db.iterdump(), ""]))
        dump = subprocess.check_output(["pg_dump", "--inserts", "--no-owner", url], text=True)
        lines = [line for line in dump.splitlines() if line and not line.startswith(("--", "\\"))]
        (HERE / f"{name}.postgresql.sql").write_text("\n".join([*lines, ""]))


if __name__ == "__main__":
    main(*sys.argv[1:])
