"""Show a chain's route and where its latency goes, or why it was refused.

A daemon remembers the last 10,000 refused arrivals since it started.

example:
  sfcd explain c1
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.cli.options import say
from orchestrator.cli.setting_flags import add_daemon_flags, daemon_from
from orchestrator.cli.tables import format_table
from orchestrator.client.http import ask


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("chain", metavar="CHAIN")
    add_daemon_flags(parser)


def run(args: Namespace) -> None:
    chain = ask(daemon_from(args), "chain", id=args.chain)
    if args.json:
        print(json.dumps(chain))
    elif reason := chain.get("reason"):
        say(f"{chain['chain']} was {chain['state']} at seq {chain['seq']} ({reason['code']}):")
        say(reason["message"])
    else:
        say("{chain} is {state}: {service}, {users} users, {source} > {target}".format_map(chain))
        if chain.get("outdated"):
            say("It is on an older catalogue; `sfcd send renew` brings it up to date.")
        if installation := chain.get("installation"):
            say(_installation_in_words(installation, chain))
        if held_by := chain.get("held_by"):
            say(f"It cannot be placed anew ({held_by['code']}): {held_by['message']}")
        if "waits_for" in chain:
            print(f"It holds nothing, and waits for {chain['waits_for']}.")
        else:
            rows = [(label, "" if ms is None else f"{ms:.2f} ms") for label, ms in _lines(chain)]
            print(format_table(rows))


def _installation_in_words(state: str, chain: Mapping[str, Any]) -> str:
    seconds = chain["installation_seconds"]
    if state == "installed":
        return "It is installed" + ("." if seconds is None else f", after {seconds:.2f} s.")
    if state == "pending":
        return f"No controller has confirmed it for {seconds:.0f} s."
    return f"It is not installed, and will be placed elsewhere: {chain['installation_reason']}"


def _lines(chain: Mapping[str, Any]) -> Iterator[tuple[str, float | None]]:
    yield "", None
    for leg, path in enumerate(chain["paths"]):
        if len(path) > 1:
            yield " > ".join(path), chain["path_latencies_ms"][leg]
        if leg < len(chain["vnfs"]):
            yield f"{chain['vnfs'][leg]} on {path[-1]}", chain["function_latencies_ms"][leg]
    yield "", None
    for cause, ms in chain["latency_by_cause_ms"].items():
        if ms or cause != "other":
            yield cause.replace("_", " ").replace("other", "other node models"), ms
    yield "latency", chain["latency_ms"]
    if chain["max_latency_ms"] is not None:
        yield "bound", chain["max_latency_ms"]
        yield "slack", chain["slack_ms"]
