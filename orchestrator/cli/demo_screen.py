"""What `sfcd demo` prints."""

import json
import shlex
import shutil
import sys
from collections import Counter
from itertools import groupby
from pathlib import Path

from rich.console import Console
from rich.text import Text

from orchestrator.engine import Outcome
from orchestrator.model.units import MS, UNBOUNDED
from orchestrator.protocol.decisions import ChainEntry
from orchestrator.protocol.events import Arrival, Departure
from orchestrator.service.addresses import Address
from orchestrator.service.settings import Settings

_COLOURS = {"accepted": "green", "rejected": "yellow", "invalid": "red"}
_REMINDER_EVERY = 100
_OWN_EVENT = {
    "type": "arrival",
    "chain": "mine",
    "service": "voip",
    "source": "SEAT",
    "target": "NEWY",
    "users": 20,
}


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
        say(f"\n  metrics  http://{http}/metrics\n  broker   mqtt://{broker}\n")
        say("Send an event of your own from another terminal:\n")
        say(f"  echo {shlex.quote(json.dumps(_OWN_EVENT, separators=(',', ':')))} |")
        say(f"    {_own_command()} replay - --broker mqtt://{broker} --decisions -\n")
        say("Ctrl-C stops the demo.\n")
        say(f"{'seq':>5}  active  {'status':8}  event", style="bold")
        self._reminder = f"metrics: http://{http}/metrics   broker: mqtt://{broker}"

    def show(self, outcome: Outcome) -> None:
        decision = outcome.decision
        status = "repeated" if outcome.is_repeat else decision["status"]
        self._console.print(
            Text.assemble(
                f"{decision['seq']:5}  {decision['active_nodes']:6}  ",
                (status, _COLOURS.get(status, "")),
                " " * (10 - len(status)),
                _event(outcome),
                *(f": {result}" for result in [_result(outcome)] if result),
            )
        )
        if decision["seq"] % _REMINDER_EVERY == 0:
            self._console.print(self._reminder, style="dim")

    def goodbye(self) -> None:
        self._console.print("\nStopped.")


def _own_command() -> str:
    """How to run this very sfcd from another terminal, where it may not be on the PATH."""
    script = sys.argv[0]
    if shutil.which(script):
        return shlex.quote(str(Path(script).absolute()))
    return f"{shlex.quote(sys.executable)} -m orchestrator"


def _event(outcome: Outcome) -> str:
    match event := outcome.event:
        case Arrival():
            return f"+ {event.chain} {event.service or 'custom'} {event.source}>{event.target}"
        case Departure():
            return f"- {event.chain}"
        case None:
            return outcome.kind or "?"
    fields = event.model_dump(exclude={"type", "event_id", "time"}, exclude_defaults=True)
    return " ".join([event.type, *map(str, fields.values())])


def _result(outcome: Outcome) -> str:
    decision = outcome.decision
    if decision["reason"]:
        return decision["reason"]["message"]
    if isinstance(outcome.event, Arrival) and (admitted := outcome.changes[-1].after):
        return _whereabouts(decision["chains"][-1], admitted.chain.bound)
    if "freed_nodes" in decision:
        freed, moves = " ".join(decision["freed_nodes"]), len(decision["chains"])
        return (
            f"emptied {freed} with {moves} move{'s' * (moves != 1)}" if freed else "nothing to gain"
        )
    states = Counter(entry["state"] for entry in decision["chains"] if entry["state"] != "removed")
    return ", ".join(
        f"{count} {state.replace('placed', 'placed anew')}" for state, count in states.items()
    )


def _whereabouts(entry: ChainEntry, bound: int) -> str:
    nodes = " ".join(node for node, _ in groupby(entry["nodes"]))
    of_bound = "" if bound == UNBOUNDED else f" of {bound / MS:g}"
    return f"on {nodes}, {entry['latency_ms']:.1f}{of_bound} ms"
