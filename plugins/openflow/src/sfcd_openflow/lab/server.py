"""A stand-in for a node's server, which the lab's agents power on and off.

It is a process that boots for a second, and then holds open the pipe that keeps the node's
functions alive. So no function can start before it has booted, and all end when it is stopped.
While the file NODE.broken exists, it starts but never finishes booting.

usage: server.py start|stop FOLDER NODE
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

BOOT_SECONDS = 1


def check_command(folder: Path, node: str) -> list[str]:
    return ["test", "-p", f"{folder}/{node}.server/fd/3"]


def process_of(folder: Path, node: str) -> int | None:
    link = folder / f"{node}.server"
    with suppress(OSError):
        if (link / "cwd").samefile(folder):
            return int(link.readlink().name)
    return None


def start(folder: Path, node: str) -> None:
    if process_of(folder, node):
        return
    # Like a function, it reads a pipe that the lab holds open, so it ends with the lab.
    lifeline = os.open(folder / "lifeline", os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(lifeline, True)
    boot = f'sleep {BOOT_SECONDS}; test -e "$0.broken" || exec 3<>"$0.lifeline"; exec cat'
    child = subprocess.Popen(
        ["sh", "-c", boot, node], stdin=lifeline, cwd=folder, start_new_session=True
    )
    (folder / f"{node}.server").unlink(missing_ok=True)
    (folder / f"{node}.server").symlink_to(f"/proc/{child.pid}")


def stop(folder: Path, node: str) -> None:
    if process := process_of(folder, node):
        os.killpg(process, signal.SIGTERM)


if __name__ == "__main__":
    match sys.argv[1:]:
        case "start", folder, node:
            start(Path(folder), node)
        case "stop", folder, node:
            stop(Path(folder), node)
        case _:
            sys.exit(__doc__)
