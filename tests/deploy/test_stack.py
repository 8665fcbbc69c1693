"""The compose file's configurations, run natively; and the dashboards' queries on them."""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.eventful import eventful_trace
from tests.support.networks import link_event, voip
from tests.support.processes import Process, fetch, free_port, is_listening, play, program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DASHBOARDS = sorted((DEPLOY / "grafana" / "dashboards").glob("*.json"))


def environment_of(service):
    """Each ${NAME:?…} becomes the password `name`."""
    variables = SERVICES[service]["environment"].items()
    return {
        key: re.sub(r"\$\{(\w+):[?-].*\}", lambda m: m[1].lower(), text) for key, text in variables
    }


@pytest.fixture
def stack(tmp_path, closing, serve):
    folders = [
        Path(program(name, "mosquitto")).parent for name in ("mosquitto", "mosquitto_passwd")
    ]
    mqtt, web = free_port(), free_port()
    native = {"LISTENER": f"{mqtt} 127.0.0.1", "DATA": str(tmp_path), "TMPDIR": str(tmp_path)}
    native["PATH"] = ":".join([*map(str, folders), os.environ["PATH"]])
    script = ["sh", DEPLOY / "mosquitto" / "start.sh"]
    broker = closing(Process(tmp_path, script, env=environment_of("mosquitto") | native))
    broker.wait_until(lambda: is_listening(mqtt))

    at = SimpleNamespace(url=f"mqtt://127.0.0.1:{mqtt}")
    daemon = serve(
        at, "--sinks", f"file path={tmp_path}/out", env=os.environ | environment_of("sfcd")
    )

    shutil.copytree(DEPLOY / "prometheus", tmp_path / "prometheus")
    file = tmp_path / "prometheus" / "prometheus.yml"
    text = file.read_text().replace("sfcd:9732", daemon.http.removeprefix("http://"))
    file.write_text(text.replace("scrape_interval: 5s", "scrape_interval: 200ms"))
    flags = [f"--config.file={file}", f"--web.listen-address=127.0.0.1:{web}"]
    flags.append(f"--storage.tsdb.path={tmp_path}/series")  # Debian's default is the system's.
    prometheus = closing(
        Process(tmp_path, [program("prometheus", "prometheus"), *flags], cwd=tmp_path)
    )
    prometheus.wait_until(lambda: "Server is ready" in prometheus.output)

    def api(route, **query):
        status, body = fetch(f"http://127.0.0.1:{web}/api/v1/{route}?{urlencode(query)}")
        assert status == 200, body
        return json.loads(body)["data"]

    sender = at.url.replace("//", "//sender:sender_password@")
    return SimpleNamespace(daemon=daemon, prometheus=prometheus, api=api, sender=sender, port=mqtt)


def test_every_panel_and_alert_has_data_on_a_real_prometheus(stack, listen):
    def values(query):
        found = stack.api("query", query=query)["result"]
        return [float(series["value"][1]) for series in found if series["value"][1] != "NaN"]

    stack.prometheus.wait_until(lambda: values("sfc_leader") == [1])
    events = [f"{line.decode()}\n" for line in eventful_trace()]
    events.append('{"type": "node_update", "node": "KANS", "idle_watts": 100}\n')
    events.append(f"{json.dumps(link_event('update', 'SEAT', 'SALT', bandwidth_mbps=9000))}\n")
    events.append(f"{json.dumps(link_event('up', 'SEAT', 'SALT'))}\n")
    play(stack.sender, events)
    stack.prometheus.wait_until(lambda: values("sum(sfc_events_total)") == [len(events)])

    login = "controller", "controller_password"
    controller = listen(stack.port, "sfc/decisions", prepare=lambda c: c.username_pw_set(*login))
    seq = controller.ask(voip("reported", tenant="acme"))["seq"]
    controller.publish({"chain": "reported", "seq": seq, "state": "installed"}, "sfc/reports")
    stack.prometheus.wait_until(lambda: values("sfc_installation_seconds_count") == [1])
    reading = {"chain": "reported", "seq": seq, "latency_ms": 50}
    controller.publish({"readings": [reading]}, "sfc/measurements")
    stack.prometheus.wait_until(lambda: values("sfc_measured_latency_max_seconds") == [0.05])

    (instance,) = stack.api("label/instance/values", **{"match[]": "sfc_leader"})
    for path in DASHBOARDS:
        panels = [p for p in json.loads(path.read_text())["panels"] if p["type"] != "row"]
        assert panels
        for panel in panels:
            for target in panel["targets"]:
                query = target["expr"].replace("$__rate_interval", "1m").replace("$__range", "1m")
                query = re.sub(r":(10s|1m)\]", ":200ms]", query)  # as the interval of the scrapes
                found = partial(values, query.replace("$instance", instance))
                if panel["title"] == "Why a daemon is not ready":
                    assert not found()
                else:
                    assert found() or stack.prometheus.wait_until(found, 3), panel["title"]
                assert not values(query.replace("$instance", "another")), query

    (group,) = stack.api("rules")["groups"]
    for metric in {
        name for rule in group["rules"] for name in re.findall(r"sfc_\w+", rule["query"])
    }:
        assert values(metric), metric
    metrics = stack.daemon.get("/metrics")[1].encode()
    subprocess.run(
        [program("promtool", "prometheus"), "check", "metrics"], input=metrics, check=True
    )


def test_the_committed_dashboards_are_those_of_the_generator(tmp_path):
    subprocess.run([sys.executable, DEPLOY / "grafana" / "generate.py", tmp_path], check=True)
    generated = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert generated == {path.name: path.read_text() for path in DASHBOARDS}


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.name)
def test_no_two_panels_overlap(path):
    places = [panel["gridPos"] for panel in json.loads(path.read_text())["panels"]]
    cells = [
        (x, y)
        for place in places
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert (len(set(cells)), max(x for x, _ in cells)) == (len(cells), 23)


def test_every_alert_fires_in_its_case_and_is_in_the_manual():
    rules, cases = DEPLOY / "prometheus" / "alerts.yml", DEPLOY / "prometheus" / "alerts.test.yml"
    subprocess.run([program("promtool", "prometheus"), "test", "rules", cases], check=True)
    files = rules, cases, ROOT / "docs" / "monitoring.md"
    in_rules, in_cases, in_manual = (set(re.findall(r"Sfcd\w+", f.read_text())) for f in files)
    assert in_rules == in_cases == in_manual


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    analyze, unit = program("systemd-analyze", "systemd"), tmp_path / "sfcd.service"
    text = (DEPLOY / "systemd" / "sfcd.service").read_text()
    unit.write_text(text.replace("/opt/sfcd/bin", str(Path(sys.executable).parent)))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True, check=True)
    assert "sfcd.service" not in verified.stderr
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)
    subprocess.run(
        [
            sys.executable,
            "-m",
            "orchestrator",
            "check",
            "--config",
            DEPLOY / "systemd" / "sfcd.yaml",
        ],
        check=True,
    )


def test_the_container_files_name_what_exists_and_no_password_or_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    for line in re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.MULTILINE):
        assert all((ROOT / source).exists() for source in line.split())
    assert re.findall(r"^USER (\d+)", dockerfile, re.MULTILINE) == ["10001"]
    for service in SERVICES.values():
        mounts = [volume.partition(":")[0] for volume in service["volumes"] if volume[0] == "."]
        assert all((DEPLOY / mount).exists() for mount in mounts)
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for key, value in service.get("environment", {}).items():
            assert "PASSWORD" not in key or re.fullmatch(r"\$\{\w+:(\?.+|-)\}", value)
