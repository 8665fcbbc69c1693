import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from orchestrator.cli import main
from tests.support.networks import arrival, departure, voip
from tests.support.processes import SFCD, free_port, json_lines, sfcd

HCA = ["--topology", "internet2", "--policy", "hca"]


def lines(*events):
    return "".join(f"{json.dumps(event)}\n" for event in events)


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "trace.jsonl"
    sfcd(
        "trace",
        "--topology",
        "internet2",
        "--arrivals",
        300,
        "--lifetime",
        200,
        "--users",
        "5-80",
        "-o",
        path,
    )
    return path


def test_the_summary_weighs_active_nodes_by_time():
    events = lines(
        voip(time=10),
        arrival("tight", "NEWY", "WASH", service="gaming", time=13),
        voip("huge", users=10**6, time=13.5),
        departure("c1", time=14),
    )
    figures = json.loads(sfcd("replay", "-", *HCA, "--json", stdin=events).stdout)
    assert figures["mean_active_nodes"] == (3 * 1 + 1 * 2) / 4
    assert (figures["acceptance"], figures["reasons"]) == (2 / 3, {"no_capacity": 1})
    assert "66.7%" in sfcd("replay", "-", *HCA, stdin=events).stdout


def test_policies_are_compared_side_by_side(trace):
    flags = [trace, "--topology", "internet2"]
    together = json_lines(sfcd("replay", *flags, "--compare", "--json").stdout)
    assert [figures["policy"] for figures in together] == ["hca", "hca-online", "hca-online@15"]
    alone = json.loads(sfcd("replay", *flags, "--json").stdout)
    assert alone | {"seconds": 0} == together[1] | {"seconds": 0}
    assert [figures["moves"] > 0 for figures in together] == [False, False, True]
    assert all(1 <= each["mean_floor"] < each["mean_active_nodes"] for each in together)
    table = sfcd("replay", *flags, "--policy", "hca,hca-online@15", "--moves-per-hour", 0).stdout
    assert table.split()[:2] == ["hca", "hca-online@15"]
    assert ["moves", "0", "0"] in [line.split() for line in table.splitlines()]


def test_a_broken_line_gets_its_decision_and_is_pointed_out():
    done = sfcd("replay", "-", *HCA, "--decisions", "-", stdin=f"\n{{oops\n{lines(voip())}")
    assert [d["status"] for d in json_lines(done.stdout)] == ["invalid", "accepted"]
    assert "standard input, line 2: not JSON" in done.stderr


def test_decisions_do_not_depend_on_the_hash_seed_or_the_encoding(trace):
    def decisions(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        flags = ["--topology", "internet2", "--policy", "hca-online@15", "--decisions", "-"]
        return sfcd("replay", trace, *flags, env=environment).stdout

    first = decisions("1")
    trace.write_text(trace.read_text(), encoding="utf-16", newline="\r\n")
    assert decisions("2") == first
    assert {d["status"] for d in json_lines(first)} == {"accepted", "rejected"}


def test_a_terminal_gets_a_progress_bar(trace):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    command = [*SFCD, "replay", trace, *HCA]
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"600 events" in shown
    assert b"100%" in shown


def test_the_trace_is_never_overwritten(trace):
    before = trace.read_bytes()
    done = sfcd("replay", trace, *HCA, "--decisions", trace, check=False)
    assert (done.returncode, trace.read_bytes()) == (1, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.jsonl", *HCA], "cannot read absent.jsonl: No such file or directory"),
        (["-", "--topology", "absent.yaml"], "cannot read absent.yaml: No such file"),
        (["-", *HCA, "--decisions", "absent/out"], "cannot write absent/out: No such file"),
        (["-", *HCA, "--policy", "hcaa"], "unknown policy 'hcaa'; the nearest known one is 'hca'"),
        (["-", *HCA, "--speed", "2"], "--speed has no use without --broker"),
        (
            ["-", "--topolgy", "x"],
            "unknown flag '--topolgy'; the nearest known one is '--topology'",
        ),
        (["-"], "give --topology"),
        (["-", *HCA], "standard input: not a trace"),
    ],
)
def test_a_fault_gives_one_message_and_fails(arguments, message):
    done = sfcd("replay", *arguments, check=False, stdin="some words\n")
    assert done.returncode != 0
    assert message in done.stderr.splitlines()[-1]


def test_an_absent_broker_is_an_error(trace):
    done = sfcd("replay", trace, "--broker", f"mqtt://127.0.0.1:{free_port()}", check=False)
    assert done.returncode == 1
    assert "Connection refused" in done.stderr


def test_a_broker_without_a_daemon_is_an_error(trace, mosquitto):
    done = sfcd("replay", trace, "--broker", mosquitto.url, "--timeout", 0.2, check=False)
    assert done.returncode == 1
    assert "no daemon answers on sfc/events" in done.stderr


def test_old_outputs_outlive_a_failure_and_are_replaced_whole_by_a_success(tmp_path):
    outputs = {f"--{flag}": tmp_path / flag for flag in ("decisions", "csv", "report")}
    flags = [word for pair in outputs.items() for word in pair]
    for path in outputs.values():
        path.write_text("old " * 9999)
    assert sfcd("replay", "-", *HCA, *flags, stdin="no trace", check=False).returncode == 1
    assert {path.read_text() for path in outputs.values()} == {"old " * 9999}
    sfcd("replay", "-", *HCA, *flags, stdin="")
    assert not any("old old" in path.read_text() for path in outputs.values())


def test_plain_text_is_not_written_under_the_name_of_a_gzipped_file(tmp_path):
    done = sfcd("replay", "-", *HCA, "--decisions", tmp_path / "out.gz", check=False)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "pipe it to gzip" in done.stderr


def test_a_replay_goes_on_after_an_internal_error(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("orchestrator.upkeep.context.EventContext.remove", lambda *_: 1 / 0)
    events = voip(), departure("c1"), departure("c1"), voip("c2")
    (trace := tmp_path / "trace.jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in events))
    assert main(["replay", str(trace), "--topology", "internet2", "--decisions", "-"]) == 0
    output, errors = capfd.readouterr()
    codes = [each["reason"] and each["reason"]["code"] for each in json_lines(output)]
    assert codes == [None, "internal_error", "internal_error", None]
    assert errors.count("Traceback") == errors.count("line 2: sfcd failed on this event") == 1
