"""The agent powers a server on and off. The server here is a file, and every command is logged."""

import json
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from sfcd_agent import server
from sfcd_agent.client import ConfigError, load
from sfcd_agent.config import Config
from sfcd_agent.server_reports import ServerReports

from tests.support.networks import departure, node_event
from tests.support.processes import Process, wait_for

MANUAL = (Path(__file__).parents[3] / "docs" / "energy.md").read_text()


def config_in(folder, **power):
    def command(word, script=":"):
        return ["sh", "-c", f"cd {folder}; echo {word} >> log; {script}"]

    def check(script):
        return ["sh", "-c", f"cd {folder}; {script}"]

    (folder / "log").touch()
    firewall = {
        "start": command("start", "touch fw"),
        "check": check("test -e up || echo checked-while-off >> log; test -e fw"),
        "stop": command("stop", "rm fw"),
    }
    commands = {"start": command("on"), "check": check("test -e up"), "stop": command("off")}
    times = {"check_seconds": 0.05, "drain_seconds": 0.05}
    return {"node": "A", **times, "functions": {"FW": firewall}, "power": commands | power}


def logged(folder):
    return (folder / "log").read_text().split()


def arrival(name):
    way = {"source": "A", "target": "A", "vnfs": ["FW"], "match": {}}
    return {"type": "arrival", "chain": name, "users": 10, **way}


@pytest.fixture
def rig(tmp_path, mosquitto, serve, listen, closing):
    links = [{"source": "A", "target": "B", "latency_ms": 1}]
    topology = {"defaults": {"cores": 4}, "nodes": [{"id": "A"}, {"id": "B"}], "links": links}
    (tmp_path / "net.json").write_text(json.dumps(topology))

    def start_daemon():
        flags = "--policy", "hca", "--linger", 0
        return serve(mosquitto, *flags, topology=tmp_path / "net.json", state=tmp_path / "state")

    def start_agent(**more):
        config = config_in(tmp_path, **more.pop("power", {})) | more
        (tmp_path / "a.json").write_text(json.dumps(config | {"broker": {"port": mosquitto.port}}))
        return closing(Process(tmp_path, [sys.executable, "-m", "sfcd_agent", tmp_path / "a.json"]))

    return start_daemon, start_agent, listen(mosquitto.port)


def test_the_server_boots_before_its_function_and_stops_after_the_traffic(rig, tmp_path):
    start_daemon, start_agent, heard = rig
    daemon, agent = start_daemon(), start_agent()
    heard.ask(arrival("c"))
    wait_for(lambda: logged(tmp_path) == ["on"])
    assert heard.on("sfc/reports") == []
    (tmp_path / "up").touch()
    assert wait_for(lambda: heard.on("sfc/reports"))[0]["state"] == "installed"

    # The node need not be awake, but the controller has not yet led the traffic away.
    seq = heard.ask(node_event("drain", "A"))["seq"]
    assert not heard.latest("sfc/nodes/A")["awake"]
    agent.stop()
    agent = start_agent()
    wait_for(lambda: "server is up" in agent.output)
    # Nor does the server stop on the word of a daemon that is away.
    daemon.stop()
    heard.publish({"chain": "c", "seq": seq, "state": "installed"}, "sfc/reports")
    wait_for(lambda: "stop" in logged(tmp_path))
    with pytest.raises(AssertionError):
        wait_for(lambda: "off" in logged(tmp_path), seconds=0.5)
    start_daemon()
    wait_for(lambda: logged(tmp_path) == ["on", "start", "stop", "off"])

    # It is needed again while it shuts down, and so still passes its check.
    for event in departure("c"), node_event("up", "A"), arrival("d"):
        heard.ask(event)
    with pytest.raises(AssertionError):
        wait_for(lambda: logged(tmp_path)[4:], seconds=0.5)
    (tmp_path / "up").unlink()
    wait_for(lambda: logged(tmp_path)[4:] == ["on"])
    (tmp_path / "up").touch()
    wait_for(lambda: heard.latest("sfc/reports")["chain"] == "d")
    assert logged(tmp_path)[4:] == ["on", "start"]
    assert "Traceback" not in agent.output


def test_the_chains_of_a_server_that_does_not_come_up_go_elsewhere(rig, tmp_path):
    start_daemon, start_agent, heard = rig
    start_daemon()
    start_agent(power={"boot_seconds": 0.3})
    assert heard.ask(arrival("c"))["chains"][0]["nodes"] == ["A"]
    wait_for(lambda: heard.latest("sfc/chains/c")["nodes"] == ["B"])
    report = heard.on("sfc/reports")[0]
    reason = "A: the server did not come up in 0.3 s; power check: sh ended with 1"
    assert (report["state"], report["node"], report["reason"]) == ("failed", "A", reason)
    seq = heard.latest("sfc/chains/c")["seq"]
    heard.publish({"chain": "c", "seq": seq, "state": "installed"}, "sfc/reports")
    wait_for(lambda: logged(tmp_path)[:3] == ["on", "off", "on"])  # It is tried again, unasked.
    assert not heard.latest("sfc/nodes/A")["awake"]
    assert heard.ask(arrival("d"))["chains"][0]["nodes"] == ["B"]


def test_a_failure_and_a_drain_outlast_restarts_until_the_server_is_back(rig, tmp_path):
    def node():
        message = heard.latest("sfc/nodes/A")
        return message["state"], message.get("server_only"), message["drained"]

    def said():
        return [each["server"] for each in heard.on("sfc/reports") if "server" in each]

    start_daemon, start_agent, heard = rig
    (tmp_path / "up").touch()
    daemon = start_daemon()
    heard.ask(arrival("c"))
    agent = start_agent(wait_for_controller=False)
    wait_for(lambda: heard.on("sfc/reports"))
    daemon.stop()
    (tmp_path / "up").unlink()
    wait_for(said)
    daemon = start_daemon()
    wait_for(lambda: node() == ("down", True, False))
    entry = json.loads(daemon.get("/api/history?node=A")[1])["entries"][0]
    assert (entry["by"], entry["comment"][:24]) == ("agent:A", "the server has gone down")

    # A controller sends this when the switch is back, which says nothing of the server.
    heard.ask(node_event("drain", "A"))
    seq = heard.ask(node_event("up", "A") | {"keep_drain": True})["seq"]
    wait_for(lambda: heard.latest("sfc/nodes/A")["seq"] > seq and node() == ("down", True, True))

    agent.stop()
    (tmp_path / "log").write_text("")
    agent = start_agent(wait_for_controller=False)
    wait_for(lambda: logged(tmp_path) == ["on"])
    (tmp_path / "up").touch()
    wait_for(lambda: node() == ("drained", None, True) and logged(tmp_path)[-1] == "off")
    assert "Traceback" not in agent.output


def test_a_report_is_repeated_until_sfcd_agrees_and_ends_no_failure_of_an_operators():
    def told(node, failure, *times):
        sent.clear()
        reports.node(node)
        for now in times:
            reports.tell(failure, now, is_heard=True)
        return sent

    sent = []
    reports = ServerReports(lambda failure: sent.append(failure) is None)
    up, failed = {"state": "up"}, {"state": "down", "server_only": True}
    assert told(up, None, 0) == []
    assert told(up, "dead", 1, 2, 3) == ["dead", "dead"]
    assert told(failed, "dead", 10) == []
    assert told(failed, None, 20, 21, 22) == [None, None]
    assert told(up, None, 30) == []
    assert told(failed, None, 40) == []


def server_in(folder, **power):
    config = Config.model_validate(config_in(folder, **power))
    return server.Server(config, config.power)


def test_a_start_that_keeps_failing_is_a_failure_before_the_boot_time_is_over(tmp_path):
    broken = server_in(tmp_path, start=["false"])
    failures = [broken.reconcile(True).failure for _ in range(3)]
    assert failures == [None, None, "power start: false ended with 1"]
    (tmp_path / "up").touch()
    assert broken.reconcile(True)[:2] == (True, None)


def test_a_server_that_goes_down_fails_at_once_and_is_started_until_it_is_back(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(server, "_REPEAT_START_SECONDS", 0)
    (tmp_path / "up").touch()
    crashing = server_in(tmp_path)
    assert crashing.reconcile(True).is_up
    (tmp_path / "up").unlink()
    for _ in range(2):
        assert crashing.reconcile(True).failure.startswith("the server has gone down")
    assert logged(tmp_path) == ["on", "on"]


def test_a_failed_server_rests_ever_longer_and_one_that_flaps_must_stay_up(tmp_path, monkeypatch):
    def failure_at(now, on=False):
        clock.monotonic = lambda: now
        return dead.reconcile(on).failure

    monkeypatch.setattr(server, "time", clock := SimpleNamespace(sleep=lambda _: None))
    dead, steps = server_in(tmp_path, boot_seconds=10), []
    for now in range(1, 70):
        failure_at(now, on=now == 1)
        steps += [now] * (len(logged(tmp_path)) - len(steps))
    assert (steps, logged(tmp_path)) == ([1, 12, 22, 33, 53, 64], ["on", "off"] * 3)

    for start, hold in (100, 0), (200, 30), (300, 60), (2000, 120), (3000, 240):
        (tmp_path / "up").touch()
        assert not hold or (failure_at(start) and failure_at(start + hold - 1))
        assert failure_at(start + hold) is None
        (tmp_path / "up").unlink()
        assert failure_at(start + hold + 1, on=True)
    assert logged(tmp_path)[6:] == ["on"] * 5  # It was never powered off while it proved itself.


def test_a_check_that_cannot_tell_leaves_the_server_up(tmp_path):
    check = ["sh", "-c", f"test -e {tmp_path}/up || exit 2"]
    (tmp_path / "up").touch()
    unsure = server_in(tmp_path, check=check, down_codes=[1])
    unsure.reconcile(True)
    (tmp_path / "up").unlink()
    assert (unsure.reconcile(True)[:2], logged(tmp_path)) == ((True, None), [])


def test_the_manuals_example_loads_and_takes_no_functions_placeholder(tmp_path):
    (example,) = re.findall(r"```yaml\n(node: .*?)```", MANUAL, re.DOTALL)
    (tmp_path / "agent.yaml").write_text(example)
    assert load(tmp_path / "agent.yaml", Config).power.boot_seconds == 600
    (tmp_path / "agent.yaml").write_text(example.replace("--soft", '"{vnf}"'))
    with pytest.raises(ConfigError, match=r"power.stop: \{vnf\} is not one of node"):
        load(tmp_path / "agent.yaml", Config)
