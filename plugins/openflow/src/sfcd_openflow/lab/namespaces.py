"""Network namespaces that have no name and no way out, and end with this process."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "nft": "nftables",
    "sysctl": "procps",
    "ping": "iputils-ping",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
}
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
# Even if this process is killed outright, its children go too, and the namespaces with them.
_TIED = ("setpriv", "--pdeathsig", "KILL")


class LabError(Exception):
    pass


def what_is_missing() -> str | None:
    for program, package in _PACKAGES.items():
        if shutil.which(program, path=_PATH) is None:
            return f"the system package {package}"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True, check=False).returncode:
        return "root, to make network namespaces"
    return None


def wait_until(condition: Callable[[], T], what: str, seconds: float = 30) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.02)
    return result


class Namespace:
    def __init__(self, cleanup: ExitStack, folder: Path) -> None:
        self._cleanup = cleanup
        self._folder = folder
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("SFCD_")}
        self._environment = inherited | {"PATH": _PATH, "OVS_RUNDIR": str(folder)}
        hold = ["unshare", "--net", "sh", "-c", "echo ready && exec sleep infinity"]
        holder = self._spawn([*_TIED, *hold], stdout=subprocess.PIPE)
        # Until the holder is ready, it is still in this machine's own namespace.
        if holder.stdout is None or not holder.stdout.readline():
            raise LabError("cannot make a network namespace")
        self.pid = holder.pid
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command: object, check: bool = True, stdin: str = "") -> str:
        done = subprocess.run(
            self._inside(command),
            input=stdin,
            capture_output=True,
            text=True,
            env=self._environment,
            check=False,
        )
        if check and done.returncode:
            raise LabError(f"{' '.join(map(str, command))} failed: {done.stderr.strip()}")
        return done.stdout

    def start(self, name: str, *command: object) -> subprocess.Popen[bytes]:
        """Start a command in the background, with its output in `name`.log."""
        with (self._folder / f"{name}.log").open("ab") as log:
            return self._spawn(self._inside(command), stdout=log, stderr=log)

    def interact(self, *command: object, **variables: str) -> int:
        return subprocess.call(self._inside(command), env=self._environment | variables)

    def _inside(self, command: tuple[object, ...]) -> list[str]:
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net", *_TIED, *map(str, command)]

    def _spawn(self, command: list[str], **streams: Any) -> subprocess.Popen[bytes]:
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            env=self._environment,
            start_new_session=True,
            **streams,
        )
        self._cleanup.enter_context(child)
        self._cleanup.callback(child.kill)
        return child
