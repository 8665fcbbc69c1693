"""Real processes on free loopback ports."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from tempfile import NamedTemporaryFile

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.forked import ForkedSfcd

SFCD = [sys.executable, "-m", "orchestrator"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, seconds=30, every=0.02):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(every)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name, package):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    if found is None:
        pytest.skip(f"needs the system package {package}")
    return found


def fetch(url):
    try:
        with _DIRECT.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def sfcd(*arguments, check=True, stdin="", **options):
    """With `options` for `subprocess`, it gets a fresh interpreter."""
    if options:
        command = [*SFCD, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, input=stdin, **options)
    else:
        with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as err:
            child = ForkedSfcd(arguments, out.name, err.name, stdin)
            try:
                done = subprocess.CompletedProcess(arguments, child.wait(), out.read(), err.read())
            finally:
                child.send_signal(signal.SIGKILL)
    assert "Traceback" not in done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Process:
    """A child whose output, both streams, goes to a file."""

    def __init__(self, folder, command, **options):
        self._output = folder / f"output-{uuid.uuid4().hex}.txt"
        with self._output.open("wb") as file:
            if command[: len(SFCD)] == SFCD and not options:
                self.child = ForkedSfcd(command[len(SFCD) :], self._output, self._output)
            else:
                self.child = subprocess.Popen(
                    list(map(str, command)), stdout=file, stderr=subprocess.STDOUT, **options
                )

    @property
    def output(self):
        return self._output.read_text()

    def wait_until(self, condition, seconds=30):
        def holds():
            alive = self.child.poll() is None
            result = condition()
            assert result or alive, f"the process ended:\n{self.output}"
            return result

        return wait_for(holds, seconds)

    def stop(self, how=signal.SIGTERM):
        self.child.send_signal(how)
        return self.child.wait(30)

    def close(self):
        self.stop(signal.SIGKILL)
        print(self.output[-5000:])  # shown if the test failed


class Mosquitto:
    def __init__(self, folder, *configuration):
        self._program = program("mosquitto", "mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self.folder = folder
        folder.mkdir(exist_ok=True)
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"user {getpass.getuser()}",
            *(configuration or ["allow_anonymous true", "set_tcp_nodelay true"]),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = Process(self.folder, [self._program, "-c", self.folder / "mosquitto.conf"])
        self.process.wait_until(lambda: is_listening(self.port))
        return self

    def close(self):
        if self.process:
            self.process.close()


class Daemon(Process):
    def __init__(self, folder, broker, *flags, topology, state, **options):
        self.state = state
        where = ["--broker", broker.url] if broker else ["--embedded-port", 0]
        common = ["--topology", topology, "--state", state, "--http", "127.0.0.1:0"]
        super().__init__(folder, [*SFCD, "serve", *common, *where, *flags], **options)

    def logs(self, event=None):
        lines = json_lines(self.output.rpartition("\n")[0])
        return [line for line in lines if event in (None, line["event"])]

    @property
    def _started(self):
        return self.wait_until(lambda: '"started"' in self.output and self.logs("started"))[0]

    @property
    def url(self):
        return self._started["broker"]

    @property
    def port(self):
        return int(self.url.rpartition(":")[2])

    @property
    def http(self):
        return self._started["http"]

    def get(self, path):
        return fetch(self.http + path)

    def fails(self):
        """Wait for an exit with code 1, and return the message."""
        assert self.child.wait(30) == 1
        assert "Traceback" not in self.output
        return self.output.splitlines()[-1]

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz")[0] == 200)
        return self

    def metric(self, name, **labels):
        """The value of one series, or None if there is none."""
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if (sample.name, sample.labels) == (name, labels):
                    return sample.value
        return None


def play(url, lines, *flags):
    """Send lines of a trace to a daemon with `sfcd replay`, and return the receipts."""
    done = sfcd("replay", "-", "--broker", url, "--decisions", "-", *flags, stdin="".join(lines))
    return json_lines(done.stdout)
