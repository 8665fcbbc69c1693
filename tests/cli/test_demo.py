import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import SFCD, Process, fetch, free_port

ROOT = Path(__file__).parents[2]


def test_the_demo_moves_off_taken_ports_takes_an_event_as_told_and_stops_cleanly(tmp_path, closing):
    taken = closing(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    outside = {"TMPDIR": str(scratch), "SFCD_BROKER": f"mqtt://127.0.0.1:{free_port()}"}
    command = [*SFCD, "demo", "--embedded-port", taken, "--http", taken, "--speed", 20]
    demo = closing(Process(tmp_path, command, env=os.environ | outside))
    demo.wait_until(lambda: re.search(r"accepted +- s1-c\d+", demo.output))

    assert demo.output.count(f"Port {taken} is taken") == 2
    assert re.search(r"accepted +\+ s1-c1 \w+ \w+ → \w+: on \w+, [\d.]+ ms", demo.output)
    assert "sfc_active_nodes" in fetch(re.search(r"http://\S+/metrics", demo.output)[0])[1]
    advice = re.search(r"Send an event.*\n\n((?:.+\n)+)", demo.output)[1]
    sent = subprocess.run(advice, shell=True, capture_output=True, text=True, check=True)
    assert re.match(r"accepted \(seq \d+\): mine on ", sent.stdout)
    assert "<h1>sfcd</h1>" in fetch(re.search(r"live page +(\S+)", demo.output)[1])[1]
    demo.wait_until(lambda: re.search(r"(?s)link_down.*link_up.*consolidate", demo.output))

    assert demo.stop(signal.SIGINT) == 0
    assert demo.output.endswith("Stopped.\n")
    assert not re.search("Traceback|warning|error", demo.output)
    assert not list(scratch.iterdir())


@pytest.mark.timeout(300)
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path, closing):
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
    subprocess.run(
        [*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl")], check=True
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = [sys.executable, "-c", "import orchestrator; print(orchestrator.__file__)"]
    assert subprocess.check_output(where, text=True, **outside).startswith(str(site))

    command = [site / "bin" / "sfcd", "demo", "--embedded-port", 0, "--http", 0, "--speed", 20]
    demo = closing(Process(tmp_path, command, **outside))
    demo.wait_until(lambda: "accepted" in demo.output)
    assert fetch(re.search(r"live page +(\S+)", demo.output)[1] + "page/app.js")[0] == 200
    assert demo.stop(signal.SIGINT) == 0
