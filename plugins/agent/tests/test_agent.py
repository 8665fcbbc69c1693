"""The agent as a process, with a real daemon. A function here is a file, and its size a link."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
from sfcd_agent.client import ConfigError, load
from sfcd_agent.commands import CommandError, run, values_for
from sfcd_agent.config import Config
from sfcd_agent.instance import Instance
from sfcd_agent.needs import Needs

from tests.support.networks import departure, node_event
from tests.support.processes import Process, wait_for

MANUAL = (Path(__file__).parents[3] / "docs" / "agent.md").read_text()
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


def commands(folder):
    file = f"{folder}/{{vnf}} $HOME;"  # A shell would stumble over this name.
    return {
        "start": ["touch", file],
        "resize": ["ln", "-sfn", "{millicores}", f"{folder}/{{vnf}}.size"],
        "check": ["test", "-e", file],
        "stop": ["rm", file],
    }


def arrival(name, vnf):
    way = {"source": "A", "target": "A", "vnfs": [vnf], "match": {}}
    return {"type": "arrival", "chain": name, "users": 10, **way}


def test_functions_follow_the_decisions_through_crashes_and_restarts(
    tmp_path, mosquitto, serve, listen, closing
):
    def start():
        return closing(
            Process(tmp_path, [sys.executable, "-m", "sfcd_agent", tmp_path / "agent.json"])
        )

    def reports(name):
        return [each for each in heard.on("sfc/reports") if each["chain"] == name]

    def installed(seq):
        return {"chain": "c", "seq": seq, "state": "installed", "by": "agent:A"} in reports("c")

    links = [{"source": "A", "target": "B", "latency_ms": 1}]
    topology = {"defaults": {"cores": 4}, "nodes": [{"id": "A"}, {"id": "B"}], "links": links}
    (tmp_path / "net.json").write_text(json.dumps(topology))
    serve(mosquitto, "--policy", "hca", topology=tmp_path / "net.json")
    heard = listen(mosquitto.port)
    functions = {vnf: commands(tmp_path) for vnf in ("FW", "NAT", "WOC")}
    functions["TM"] = commands(tmp_path) | {"start": ["ls", f"{tmp_path}/absent"]}
    config = {"node": "A", "broker": {"port": mosquitto.port}, "functions": functions}
    config |= {"check_seconds": 0.05, "drain_seconds": 0.05}
    (tmp_path / "agent.json").write_text(json.dumps(config))
    firewall, nat, stray = (tmp_path / f"{vnf} $HOME;" for vnf in ("FW", "NAT", "WOC"))
    size = tmp_path / "FW.size"

    agent = start()
    seq = heard.ask(arrival("c", "FW"))["seq"]
    wait_for(lambda: installed(seq))
    assert (firewall.exists(), size.readlink().name, nat.exists()) == (True, "9", False)
    firewall.unlink()
    wait_for(lambda: agent.output.count("function started") == 2)
    assert firewall.exists()

    assert (agent.stop(), firewall.exists()) == (0, True)
    seq = heard.ask({"type": "resize", "chain": "c", "users": 100})["seq"]
    stray.touch()
    agent = start()
    wait_for(lambda: installed(seq) and not stray.exists())
    assert (size.readlink().name, "function started" in agent.output) == ("90", False)
    assert {each["state"] for each in reports("c")} == {"installed"}

    # A function is started again only once a controller that fails closed has stopped its traffic.
    by_controller = {"chain": "c", "seq": seq, "dropped_packets": 0}
    heard.publish(by_controller | {"state": "installed"}, "sfc/reports")
    firewall.unlink()
    wait_for(lambda: reports("c")[-1]["state"] == "pending")
    heard.ask(arrival("clock", "WOC"))  # It starts and stops, which takes over `drain_seconds`.
    wait_for(stray.exists)
    heard.ask(departure("clock"))
    wait_for(lambda: not stray.exists())
    assert not firewall.exists()
    heard.publish(by_controller | {"state": "pending"}, "sfc/reports")
    wait_for(
        lambda: (
            reports("c")[-1] == {"chain": "c", "seq": seq, "state": "installed", "by": "agent:A"}
        )
    )
    assert firewall.exists()

    # The firewall outlasts a NAT that left after it, until its chain is installed elsewhere.
    heard.ask(arrival("other", "NAT"))
    wait_for(lambda: reports("other"))
    seq = heard.ask(node_event("drain", "A"))["seq"]
    for report in {"seq": seq - 1}, {"seq": seq, "by": "agent:B"}:
        heard.publish({"chain": "c", "state": "installed"} | report, "sfc/reports")
    heard.ask(departure("other"))
    wait_for(lambda: not nat.exists())
    assert firewall.exists()
    heard.publish({"chain": "c", "seq": seq, "state": "installed"}, "sfc/reports")
    wait_for(lambda: not firewall.exists())

    for event in departure("c"), node_event("up", "A"):
        heard.ask(event)
    for vnf, reason in (
        ("TM", "start: ls ended with 2: .*absent"),
        ("IDPS", "the agent has no comm"),
    ):
        heard.ask(arrival(vnf, vnf))
        report = wait_for(lambda vnf=vnf: reports(vnf))[0]
        assert (report["state"], report["node"], report["by"]) == ("failed", "A", "agent:A")
        assert re.match(f"{vnf} on A: {reason}", report["reason"])
        heard.ask(departure(vnf))
    assert "Traceback" not in agent.output


@pytest.fixture
def config(tmp_path):
    return Config.model_validate({"node": "A", "functions": {"FW": commands(tmp_path)}})


def test_only_the_third_crash_in_a_minute_is_a_failure(config, tmp_path):
    instance, failures = Instance(config, "FW"), []
    for _ in range(4):
        failures.append(instance.reconcile(1).failure)
        (tmp_path / "FW $HOME;").unlink()
    assert failures == [None, None, None, "it has ended 3 times in a minute"]


@pytest.fixture
def kubectl(tmp_path, monkeypatch):
    """A stand-in that keeps a count of replicas. It fails once for each line of `outages`."""
    (tmp_path / "kubectl").write_text(
        f"""#!/bin/sh
cd {tmp_path}
if [ -s outages ]; then sed -i 1d outages; echo 'connection refused' >&2; exit 1; fi
case $1 in
  scale) echo "${{3#--replicas=}}" | tee -a scaled > replicas ;;
  exec) grep -qsv '^0' replicas ;;
  get) echo "$(cat ready 2>/dev/null || grep -sv '^0' replicas)/$(cat replicas 2>/dev/null)" ;;
esac"""
    )
    (tmp_path / "kubectl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    (tmp_path / "agent.yaml").write_text(EXAMPLES[2])
    return load(tmp_path / "agent.yaml", Config).model_dump()


@pytest.mark.parametrize("check", ["the manual's", "kubectl exec"])
def test_a_check_that_cannot_reach_the_function_does_not_stop_it(kubectl, tmp_path, check):
    if check == "kubectl exec":
        kubectl["functions"]["FW"] |= {"check": ["kubectl", "exec"], "down_codes": None}
    instance = Instance(Config.model_validate(json.loads(json.dumps(kubectl, default=list))), "FW")
    assert instance.reconcile(2).is_up
    (tmp_path / "outages").write_text("\n" * (1 if check == "kubectl exec" else 5))
    statuses = [instance.reconcile(2) for _ in range(6)]
    assert {(status.is_up, status.failure) for status in statuses} == {(True, None)}
    assert "0" not in (tmp_path / "scaled").read_text()

    (tmp_path / "replicas").write_text("0\n")
    assert instance.reconcile(2).is_up
    assert (tmp_path / "replicas").read_text() == "2\n"


def test_a_function_has_grown_only_once_all_its_pods_are_ready(kubectl, tmp_path):
    kubectl["timeout_seconds"] = 1
    instance = Instance(Config.model_validate(json.loads(json.dumps(kubectl, default=list))), "FW")
    assert instance.reconcile(2)[:2] == (2, True)
    (tmp_path / "ready").write_text("2")
    assert instance.reconcile(3)[:2] == (2, True)
    (tmp_path / "ready").unlink()
    assert instance.reconcile(3)[:2] == (3, True)
    assert "0" not in (tmp_path / "scaled").read_text()


def test_what_ran_before_the_agent_stays_while_a_chain_may_still_cross_it(config):
    needs = Needs(config)
    assert [needs.size("FW", None, now, is_complete=False) for now in (0, 9)] == [None, None]
    needs.node({"instances": {}})
    needs.chain("c", {"seq": 5, "nodes": ["B"], "vnfs": ["FW"], "match": {}})
    assert [needs.size("FW", None, now, is_complete=True) for now in (10, 19)] == [None, None]
    needs.take_report({"chain": "c", "seq": 5, "state": "installed"})
    assert [needs.size("FW", None, now, is_complete=False) for now in (20, 29)] == [None, None]
    assert [needs.size("FW", None, now, is_complete=True) for now in (30, 31, 32)] == [
        None,
        None,
        0,
    ]


def test_sizes_round_up_and_other_braces_stay(tmp_path):
    name = '{cores} {millicores} {percent} {workers} {{end}} ${node} {"a": {node}}'
    for cores in 0.07, 10, 1.000000001:
        run(["touch", f"{tmp_path}/{name}"], values_for("{vnf}", "FW", cores), 30)
    sizes = "0.07 70 7 1", "10 10000 1000 10", "1.000000001 1001 101 2"
    expected = {size + ' {{end}} ${node} {"a": {vnf}}' for size in sizes}
    assert {path.name for path in tmp_path.iterdir()} == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["sleep", "60"], "sleep took more than 0.05 s"),
        (["/absent"], "cannot run /absent: No such"),
    ],
)
def test_a_command_that_hangs_or_is_missing_is_named(command, message):
    with pytest.raises(CommandError, match=message):
        run(command, {}, 0.05)


@pytest.mark.parametrize("example", EXAMPLES, ids=["systemd", "docker", "kubectl"])
def test_the_manuals_examples_load(tmp_path, example):
    (tmp_path / "agent.yaml").write_text(example)
    assert load(tmp_path / "agent.yaml", Config).functions["FW"].resize


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[systemctl, start, fw]", "systemctl start fw", "FW.start: should be a list .* no shell"),
        ("{percent}", "{precent}", r"FW.resize: \{precent\} is not one of node, vnf, cores"),
        ("start, fw]", "start, {vnf}]", "FW.start: put an argument that starts with { in quotes"),
        ("check:", "test:", "FW.check: Field required"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, message):
    (tmp_path / "agent.yaml").write_text(EXAMPLES[0].replace(old, new))
    with pytest.raises(ConfigError, match=message):
        load(tmp_path / "agent.yaml", Config)
