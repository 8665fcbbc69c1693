"""Ids with invisible characters are escaped for people, and unchanged for programs."""

import json

import pytest

from orchestrator.cli.run.demo_screen import DemoScreen
from orchestrator.cli.tables import format_table
from orchestrator.errors import visible
from tests.support.networks import Bench, arrival, layout, voip
from tests.support.processes import sfcd

ID, SHOWN = "a\u202e\u3164b", r"a\u202e\u3164b"


def assert_escaped(text):
    assert SHOWN in text.replace("\\\\", "\\")
    assert set(text).isdisjoint("\u202e\u3164")


@pytest.fixture
def topology(tmp_path):
    network = layout({ID: 4, "far": 0, f"{ID}2": 0}, [(ID, "far", 1)]) | {"name": ID}
    (tmp_path / "network.json").write_text(json.dumps(network))
    return tmp_path / "network.json"


def test_only_what_cannot_be_seen_is_escaped():
    assert visible("Zürich → 東京 אב\n") == "Zürich → 東京 אב\n"
    hidden = "\x1b[2J\r\x9b\xad\u200b\u2028\u2066\ufe0f\U000e0041\udcff"
    assert visible(hidden) == r"\x1b[2J\r\x9b\xad\u200b\u2028\u2066\ufe0f\U000e0041\udcff"


def test_a_table_stays_aligned():
    assert format_table([(ID, "1"), ("c", "2")]).splitlines() == [f"{SHOWN}  1", f"{'c':14}  2"]


def test_the_console_log(serve, topology):
    daemon = serve(None, "--log-format", "console", topology=topology, wait=False)
    daemon.wait_until(lambda: "started" in daemon.output)
    assert_escaped(daemon.output)


def test_the_commands_that_ask_a_daemon(serve, topology, monkeypatch):
    daemon = serve(topology=topology)
    monkeypatch.setenv("SFCD_BROKER", daemon.url)
    monkeypatch.setenv("SFCD_HTTP", daemon.http)
    send = ["send", "arrival", "--vnfs", "FW", "--users", 1, "--source", ID]
    for command in (
        [*send, "--chain", ID, "--target", "far"],
        [*send, "--chain", "lost", "--target", f"{ID}2"],
        ["explain", ID],
        ["explain", "lost"],
        ["status"],
    ):
        assert_escaped(sfcd(*command, check=False).stdout)
    assert json.loads(sfcd("explain", ID, "--json").stdout)["chain"] == ID


def test_the_commands_that_read_files(topology, tmp_path):
    trace, decisions = tmp_path / f"{ID}.jsonl", tmp_path / "decisions.jsonl"
    trace.write_text(json.dumps(arrival(ID, ID, "far", 1, ["FW"])) + '\n{"type": 1}\n')
    for command in (
        ["topology", topology],
        ["check", "--topology", topology],
        ["replay", trace, "--topology", topology, "--decisions", decisions],
        ["replay", tmp_path / ID, "--topology", topology],
        ["status", ID],
    ):
        done = sfcd(*command, check=False)
        assert_escaped(done.stdout + done.stderr)
    assert f'"chain":"{ID}"' in decisions.read_text()


def test_the_demos_screen(capsys):
    DemoScreen().show(Bench().engine.handle(voip(ID)))
    assert_escaped(capsys.readouterr().out)
