"""The lab with servers that sleep: each agent also powers a stand-in for its server on and off."""

import os
import sys

from sfcd_openflow.lab import server
from sfcd_openflow.lab.real import Lab

_LINGER_SECONDS = 1
_LONGEST_BOOT_SECONDS = 4


class SleepingLab(Lab):
    def servers_on(self) -> list[str]:
        return [node for node in self.agents if server.process_of(self.folder, node)]

    def _start_daemon(self, *flags: object) -> None:
        super()._start_daemon("--linger", _LINGER_SECONDS, *flags)

    def _more_for_agent(self, node: str) -> dict[str, object]:
        os.mkfifo(self.folder / f"{node}.lifeline")
        program, which = [sys.executable, "-I", server.__file__], [str(self.folder), node]
        power = {
            "start": [*program, "start", *which],
            "check": server.check_command(self.folder, node),
            "stop": [*program, "stop", *which],
            "boot_seconds": _LONGEST_BOOT_SECONDS,
        }
        return {"power": power}
