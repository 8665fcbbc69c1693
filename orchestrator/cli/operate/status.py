"""Show how a running daemon and its network are doing. The exit code is 3 if it takes no events.

example:
  sfcd status --http 127.0.0.1:9732
"""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.cli.setting_flags import add_daemon_flags as configure
from orchestrator.cli.setting_flags import daemon_from
from orchestrator.cli.tables import format_table
from orchestrator.errors import some_of
from orchestrator.operations.http import ask

__all__ = ["configure", "run"]

_NOT_READY = 3
_NAMED = 5
_NAMES_THEM = "`sfcd chains breaking_rules` names them"


def run(args: Namespace) -> int:
    status = ask(daemon_from(args), "status")
    rows = [("daemon", status["problem"] or "taking events"), ("policy", status["policy"])]
    if status["reload_error"]:
        rows.append(("reload failed", status["reload_error"]))
    if "nodes" in status:
        slack, outdated = status["least_slack_ms"], status["outdated_chains"]
        breaking = status.get("chains_breaking_rules")  # An older daemon does not say.
        rows += [
            ("network", status["topology"]),
            ("configuration", f"version {status['configuration_version']}"),
            ("active nodes", f"{status['active_nodes']} (floor {status['floor']})"),
            *_sleep_rows(status),
            ("nodes", _listed(status["nodes"])),
            *_trouble_rows(status),
            ("links down", str(status["links_down"])),
            *([("links still draining", f"{n:,}")] if (n := status.get("links_draining")) else []),
            *([("links drained", f"{n:,}")] if (n := status.get("links_drained")) else []),
            ("chains", _listed(status["chains"])),
            *([("against their rules", f"{breaking:,}; {_NAMES_THEM}")] if breaking else []),
            *([("on an older catalogue", f"{outdated:,}")] if outdated else []),
            *([("installation", _listed(n))] if (n := status.get("installations")) else []),
            *([("measured", _listed(n))] if (n := status.get("measured")) else []),
            *(("off the model", each["message"]) for each in status.get("off_the_model", ())),
            ("least slack", "-" if slack is None else f"{slack:.2f} ms"),
            ("events since start", _listed(status["events"])),
            ("last seq", str(status["seq"])),
            *((f"sink {name}", f"{lag:,} behind") for name, lag in status["sink_lag"].items()),
        ]
    print(json.dumps(status) if args.json else format_table(rows, text_columns=2))
    return 0 if status["ready"] else _NOT_READY


def _sleep_rows(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if "awake_nodes" in status:  # An earlier release does not say.
        yield "awake nodes", f"{status['awake_nodes']} (wakes since start: {status['wakes']:,})"
    for key in filter(status.get, ("spares", "booting")):
        yield key, some_of(status[key], _NAMED)
    if status.get("watts") is not None:
        yield "power", f"{status['watts']:,.0f} W active, {status['awake_watts']:,.0f} W awake"


def _trouble_rows(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if failed := status.get("failed_servers"):
        yield "failed servers", some_of(failed, _NAMED)
    links = [" - ".join(ends) for ends in status.get("links_in_headroom", ())]
    for kind, names in ("nodes", status.get("nodes_in_headroom")), ("links", links):
        if names:
            yield f"{kind} in headroom", f"{some_of(names, _NAMED)}; try `sfcd send rebalance`"


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"
