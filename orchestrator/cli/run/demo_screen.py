"""What `sfcd demo` prints."""

import shlex
import shutil
import sys
from pathlib import Path

from rich.console import Console
from rich.text import Text

from orchestrator.engine import Outcome
from orchestrator.errors import visible
from orchestrator.protocol.narration import event_in_words, result_in_words
from orchestrator.settings.daemon import Settings
from orchestrator.transport.addresses import Address

_COLOURS = {"accepted": "green", "rejected": "yellow", "invalid": "red"}
_REMINDER_EVERY = 100
_OWN_EVENT = "arrival --chain mine --service voip --source SEAT --target NEWY --users 20"


class DemoScreen:
    def __init__(self) -> None:
        self._console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._reminder = ""

    def welcome(self, settings: Settings, broker: Address, http: Address) -> None:
        say = self._console.print
        say(f"sfcd demo: {settings.policy} on a reconstruction of Internet2", style="bold")
        for what, wanted, got in (
            ("the broker", settings.embedded_port, broker.port),
            ("HTTP", settings.http.port, http.port),
        ):
            if wanted not in (0, got):
                say(f"Port {wanted} is taken, so {what} is on port {got}.", style="yellow")
        say(f"\n  live page  http://{http}/\n  metrics    http://{http}/metrics")
        say(f"  broker     mqtt://{broker}\n")
        say("Send an event of your own from another terminal:\n")
        say(f"  {_own_command()} send --broker mqtt://{broker} \\\n    {_OWN_EVENT}\n")
        say("Ctrl-C stops the demo.\n")
        say(f"{'seq':>5}  active  {'status':8}  event", style="bold")
        self._reminder = f"live page: http://{http}/   broker: mqtt://{broker}"

    def show(self, outcome: Outcome) -> None:
        decision = outcome.decision
        status = "repeated" if outcome.is_repeat else decision["status"]
        event = event_in_words(outcome.event, outcome.kind)
        words = event, result_in_words(decision, outcome.event)
        self._console.print(
            Text.assemble(
                f"{decision['seq']:5}  {decision['active_nodes']:6}  ",
                (status, _COLOURS.get(status, "")),
                " " * (10 - len(status)),
                visible(": ".join(filter(None, words))),
            )
        )
        if decision["seq"] % _REMINDER_EVERY == 0:
            self._console.print(self._reminder, style="dim")

    def goodbye(self) -> None:
        self._console.print("\nStopped.")


def _own_command() -> str:
    """Return the command that runs this sfcd from another terminal, whose PATH may lack it."""
    script = sys.argv[0]
    if shutil.which(script):
        return shlex.quote(str(Path(script).absolute()))
    return f"{shlex.quote(sys.executable)} -m orchestrator"
