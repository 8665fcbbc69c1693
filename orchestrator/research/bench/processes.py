"""A Mosquitto and a daemon of our own, on free loopback ports, to measure or to kill."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from orchestrator.errors import SfcdError
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.addresses import LOOPBACK, Address

SFCD = (sys.executable, "-m", "orchestrator")


def own_environment() -> dict[str, str]:
    """Return the environment without `SFCD_*` variables, which may name a real broker or store."""
    return {name: text for name, text in os.environ.items() if not name.upper().startswith("SFCD_")}


def seconds_of(command: Sequence[object]) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=own_environment())
    return time.perf_counter() - started


def run_sfcd(*arguments: object) -> float:
    """Run a command of sfcd, and return how many seconds it took."""
    return seconds_of([*SFCD, *arguments])


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


class Child:
    """A process that can be killed and started again. Its output goes to `log`."""

    def __init__(self, command: Sequence[object], log: Path, **popen_options: Any) -> None:
        self._command = list(map(str, command))
        self._log = log
        self._options = popen_options
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()

    def start(self) -> None:
        with suppress(FileNotFoundError):
            self._log.replace(self._log.with_suffix(".previous.log"))
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, env=own_environment(), **self._options
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.kill()
        self.start()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        pids = self._pids()
        try:
            _signal_all(pids, signal.SIGSTOP)
            yield
        finally:
            _signal_all(pids, signal.SIGCONT)

    def _pids(self) -> list[int]:
        return [self.process.pid]

    def peak_mb(self) -> int:
        """Return the peak resident memory in MB; 0 once it has ended, or if the system does not
        tell.
        """
        with suppress(OSError):
            for line in Path(f"/proc/{self.process.pid}/status").read_text().splitlines():
                if line.startswith("VmHWM:"):
                    return int(line.split()[1]) * 1024 // 10**6
        return 0

    def raise_if_dead(self) -> None:
        if self.process.poll() is not None:
            raise SfcdError(f"{self._log.stem} ended by itself: {self._log.read_text()[-500:]}")

    def first_logs(self) -> Iterator[dict[str, str]]:
        with self._log.open() as lines:
            yield from map(json.loads, lines)

    def has_logged(self, text: str) -> bool:
        return text in self._log.read_text()

    def wait_for_log(self, text: str) -> None:
        while not self.has_logged(text):
            self.raise_if_dead()
            time.sleep(0.01)


def _signal_all(pids: list[int], number: signal.Signals) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


class Mosquitto(Child):
    def __init__(self, folder: Path, *settings: str) -> None:
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if program is None:
            raise SfcdError("this needs the system package mosquitto")
        self.access = BrokerAccess(Address(LOOPBACK, free_port()))
        configuration = folder / "mosquitto.conf"
        configuration.write_text(
            f"listener {self.access.address.port} {LOOPBACK}\nuser {getpass.getuser()}\n"
            "allow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 100000\n"
            "max_inflight_messages 200\n" + "".join(f"{line}\n" for line in settings)
        )
        super().__init__([program, "-c", configuration], folder / "mosquitto.log")

    def start(self) -> None:
        super().start()
        self.wait_for_log(" running")


def daemon(
    folder: Path,
    broker: Mosquitto,
    topology: str,
    *flags: object,
    state: str | None = None,
    name: str = "daemon",
) -> Child:
    store = state or folder / "state"
    where = ["--state", store, "--broker", broker.access, "--http", f"{LOOPBACK}:0"]
    return Child([*SFCD, "serve", "--topology", topology, *where, *flags], folder / f"{name}.log")
