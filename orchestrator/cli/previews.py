"""Prints what a new file would change, for `sfcd apply` and `sfcd check`."""

import json
from collections.abc import Iterator

from orchestrator.errors import some_of
from orchestrator.protocol.changes import Difference, Preview

_NAMED = 8


def lines_of(preview: Preview) -> Iterator[str]:
    for kind, difference in preview["difference"].items():
        yield from lines_of_difference(kind, difference)
    yield from _lines_on_chains(preview)


def lines_of_difference(kind: str, difference: Difference) -> Iterator[str]:
    for how, names in ("added", difference["added"]), ("removed", difference["removed"]):
        if names:
            yield f"{kind} {how}: {some_of(names)}"
    # Grouped by the change, so that new defaults take one line.
    by_change: dict[str, list[str]] = {}
    for name, keys in difference["changed"].items():
        words = (f"{key} {_shown(old)} to {_shown(new)}" for key, (old, new) in keys.items())
        by_change.setdefault(", ".join(words), []).append(name)
    for change, names in list(by_change.items())[:_NAMED]:
        yield f"{kind} changed: " + (
            change if kind == "network" else f"{some_of(names)} ({change})"
        )
    if rest := sum(map(len, list(by_change.values())[_NAMED:])):
        yield f"{kind} changed: {rest:,} more; --json has all"


def _lines_on_chains(preview: Preview) -> Iterator[str]:
    for fate, chains in preview["chains"].items():
        if isinstance(chains, list) and chains:
            yield f"chains {fate}: {some_of(chains)}"
    if breaking := preview.get("breaking_rules"):  # An older daemon does not say.
        yield f"chains left against their rules: {some_of(breaking)}"
    if tenants := preview.get("over_quota"):
        yield f"tenants over their quota, whose chains stay but cannot grow: {some_of(tenants)}"
    if outdated := preview["outdated"]:
        yield f"chains on an older catalogue: {outdated:,}; `sfcd send renew` updates them"


def _shown(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
