"""`--check` and `--overlay` of the controller, and `--check` of the agent, against a daemon."""

import json
import subprocess
import sys

from tests.support.networks import arrival
from tests.support.processes import free_port

MAC = "02:00:00:00:00:01"
NAT = {"kind": "router", "to": 1, "back": 2, "to_mac": MAC, "back_mac": MAC}
NODES = {
    "east": {"dpid": 1, "vnfs": {"NAT": NAT}},
    "NO": {"dpid": 2, "vnfs": {"FW": {"to": 1, "back": 1}}},
    "west": {"dpid": 3},
}


def test_the_overlay_limits_sfcd_and_checks_name_what_does_not_fit(
    serve, listen, mosquitto, tmp_path
):
    def run(plugin, flag, port=mosquitto.port, **config):
        (file := tmp_path / "file.json").write_text(json.dumps({"broker": {"port": port}} | config))
        command = [sys.executable, "-m", f"sfcd_{plugin}", file, flag]
        return subprocess.run(command, capture_output=True, text=True)

    links = [{"source": "east", "target": far, "latency_ms": 1} for far in ("NO", "west")]
    topology = {"defaults": {"cores": 8}, "nodes": [{"id": name} for name in NODES], "links": links}
    (tmp_path / "net.json").write_text(json.dumps(topology))
    (tmp_path / "overlay.yaml").write_text(run("openflow", "--overlay", nodes=NODES).stdout)
    serve(mosquitto, "--overlay", tmp_path / "overlay.yaml", topology=tmp_path / "net.json")

    listener = listen(mosquitto.port, "sfc/decisions")
    placed = listener.ask(arrival("full", "west", "west", 1, ["FW", *["NAT"] * 47]))
    assert set(placed["chains"][0]["nodes"][1:]) == {"east"}
    assert listener.ask(arrival("more", "west", "west", 1, ["NAT"]))["status"] == "rejected"

    fits = run("openflow", "--check", nodes=NODES)
    assert (fits.returncode, fits.stdout, fits.stderr) == (0, "ok: 3 switches\n", "")
    wrong = run("openflow", "--check", nodes={"eats": NODES["east"], "NO": {"dpid": 2}})
    assert wrong.returncode == 1
    assert "sfcd has no node 'eats'; it has 'east'" in wrong.stderr
    assert "sfcd may place 'FW' on 'NO', but the file has no ports for it" in wrong.stderr
    assert "warning: the file has no switch for 'west'" in wrong.stderr

    functions = {"FW": {step: ["true"] for step in ("start", "check", "stop")}}
    for node, words in ("No", "it has 'NO'"), ("east", "may place 'NAT' on 'east'"):
        wrong = run("agent", "--check", node=node, functions=functions)
        assert (wrong.returncode, words in wrong.stderr) == (1, True)
    alone = run("agent", "--check", port=free_port(), node="any", functions=functions)
    assert (alone.returncode, "not compared with sfcd's topology" in alone.stderr) == (0, True)
