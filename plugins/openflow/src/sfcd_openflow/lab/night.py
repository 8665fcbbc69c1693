"""The lab at night: one server runs the chains, another is the spare, and the first is killed."""

import os
import signal
import time
from collections.abc import Iterator

from sfcd_openflow.lab import server
from sfcd_openflow.lab.namespaces import wait_until
from sfcd_openflow.lab.real import CHAINS, SERVER
from sfcd_openflow.lab.sleep import SleepingLab


class NightLab(SleepingLab):
    def scene(self) -> Iterator[tuple[str, str]]:
        """Yield each step, with what was seen after it."""
        self.controller = self.start_controller()
        self.send(*CHAINS)
        wait_until(lambda: self.answers() and self.servers_on() == ["B", "C"], "both servers")
        wait_until(lambda: self._is_installed("six"), "the chains to be installed")
        yield "B runs the chains.", f"{self._nodes()}; the server saw {self.download(SERVER)}"

        (self.folder / "B.broken").touch()
        os.killpg(wait_until(lambda: server.process_of(self.folder, "B") or 0, "B"), signal.SIGKILL)
        killed = time.monotonic()
        wait_until(lambda: "server failed" in self.log("agent-B"), "B's agent to notice")
        noticed = time.monotonic()
        wait_until(lambda: self._is_installed("four", "six", on="C") and self.answers(), "C")
        seconds = time.monotonic() - noticed
        yield "B's server is killed.", f"its agent notices after {noticed - killed:.1f} s"
        yield (
            "The spare carries them.",
            f"{seconds:.1f} s later; the server saw {self.download(SERVER)}",
        )
        yield "B's switch still forwards.", self._nodes()

        (self.folder / "B.broken").unlink()
        wait_until(lambda: self.heard("nodes/B")[-1]["state"] == "up", "B's server to be back")
        yield "B's server is mended.", self._nodes()

    def _is_installed(self, *names: str, on: str = "B") -> bool:
        reports = map(self.latest_reports, names)
        return all(x.get("controller") == x.get(f"agent:{on}") == "installed" for x in reports)

    def _nodes(self) -> str:
        roles = {
            "server_only": "has a failed server",
            "spare": "is the spare",
            "active": "is active",
        }
        nodes = (self.heard(f"nodes/{name}")[-1] for name in self.agents)
        return ", ".join(
            f"{node['node']} {words}"
            for node in nodes
            for key, words in roles.items()
            if node.get(key)
        )

    def _start_daemon(self, *flags: object) -> None:
        (overlay := self.folder / "boots.yaml").write_text(
            f"defaults: {{boot_seconds: {server.BOOT_SECONDS}}}"
        )
        super()._start_daemon("--spares", 1, "--overlay", overlay, *flags)
