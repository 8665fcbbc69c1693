"""Prints the answers of `sfcd explain` for people to read."""

import time
from collections.abc import Iterator, Mapping
from math import ceil
from typing import Any

from orchestrator.cli.options import say
from orchestrator.cli.tables import format_table, out_of
from orchestrator.errors import some_of

View = dict[str, Any]
_RULES = {
    "require": "Its hosts must have {}.",
    "max_hops": "Its max_hops is {}, which limits the links of its route.",
    "priority": "Its priority is {}.",
    "stateful": "These functions are stateful: {}.",
    "avoid": "It avoids these nodes: {}.",
    "fail_open": "It fails open: while it is not carried, its packets fall to a wider match.",
}
_NODE_NOTES = {
    "server_only": "Only its server has failed. Its switch still forwards.",
    "spare": "It is kept awake as a spare.",
    "booting": "Its server is booting, for about {boot_seconds_left:,.0f} s more.",
    "in_headroom": "It uses some of the headroom for repairs; `sfcd send rebalance` may free that.",
    "held_by": "What kept it active at seq {held_by[seq]} ({held_by[code]}): {held_by[message]}",
    "all_traffic": "Its drain is of all traffic, so chains that only pass through leave too.",
}
_RARE_CAUSES = {"other": "other node models", "fixed": "fixed delays"}
_WIDEST_WAY = 84
_FIRST_DATE = 10**9  # A smaller time counts from a trace's start, not from 1970.


def print_chain(chain: View) -> None:
    if reason := chain.get("reason"):
        when = f"{'in a dry run ' * ('dry_run' in chain)}at seq {chain['seq']}"
        say(f"{chain['chain']} was {chain['state']} {when} ({reason['code']}):")
        say(reason["message"])
        _print_history(chain)
        if "now" in chain:
            say("\n" + _remedies_in_words(chain["now"], reason))
    elif "vnfs" in chain:
        say("{chain} is {state}: {service}, {users} users, {source} > {target}".format_map(chain))
        _print_history(chain)
        _print_present(chain)
    else:
        say("{chain} {state} at seq {seq}.".format_map(chain))
        _print_history(chain)


def _requirements_in_words(chain: View) -> list[str]:
    notes = [
        words.format(", ".join(value) if isinstance(value, list) else plain(value))
        for key, words in _RULES.items()
        if (value := chain.get(key)) is not None
    ]
    for vnf, labels in chain.get("require_by_vnf", {}).items():
        notes.append(f"The host of {vnf} must have {plain(labels)}.")
    if apart := chain.get("apart"):
        ways = apart["by"] if isinstance(apart["by"], str) else " and by ".join(apart["by"])
        notes.append(f"It is kept apart from the others of group {apart['group']}, by {ways}.")
    if chain.get("breaking_rules"):
        notes.append("It runs against its rules, and will move as soon as it can.")
    if replies := chain.get("reply_kbps"):
        rates = ", ".join(
            f"{rate:,.12g}" for rate in (replies if len({*replies}) > 1 else replies[:1])
        )
        notes.append(f"Its replies reserve {rates} kbit/s for each user, the other way.")
    if "tenant" in chain:
        notes.append(f"Its tenant is {chain['tenant']}.")
    if chain["pinned"]:
        notes.append("It is pinned, so it is never moved for the sake of nodes or other chains.")
    if chain["match"] is not None:
        notes.append(f"Its match: {plain(chain['match']) or 'every IPv4 packet'}.")
    return notes + [f"Warning: {warning['message']}." for warning in chain.get("warnings", ())]


def _print_present(chain: View) -> None:
    notes = _requirements_in_words(chain)
    if chain.get("outdated"):
        notes.append("It is on an older catalogue; `sfcd send renew` brings it up to date.")
    if boot := chain.get("boot"):
        nodes, seconds = " and ".join(boot["nodes"]), ceil(boot["seconds"])
        notes.append(f"It waits for {nodes} to boot, for about {seconds:,} s more.")
    if installation := chain.get("installation"):
        notes.append(_installation_in_words(installation, chain))
    if "dropping" in chain:
        notes.append(_drops_in_words(chain))
    if "measured" in chain:
        notes.append(_readings_in_words(chain))
    if held_by := chain.get("held_by"):
        notes.append(f"What holds it ({held_by['code']}): {held_by['message']}")
    if "waits_for" in chain:
        notes.append(f"It uses no cores or bandwidth, and waits for {chain['waits_for']}.")
    if notes:
        say("\n".join(["", *notes]))
    if "waits_for" not in chain:
        print(format_table([(k, "" if ms is None else f"{ms:.2f} ms") for k, ms in _lines(chain)]))


def _remedies_in_words(now: View, then: View) -> str:
    if now["reason"] is None:
        return "It would be admitted now, as it is: send its arrival again, with a new event_id."
    key = "code" if now["remedies"] else "message"
    since = (
        ""
        if now["reason"][key] == then[key]
        else f"As things are now: {now['reason']['message']}\n"
    )
    if ways := [remedy["words"] for remedy in now["remedies"]]:
        return f"{since}What would let it in now: {', or '.join(ways)}."
    if not now["complete"]:
        return f"{since}Nothing that would let it in was found in the time allowed."
    return f"{since}Neither a looser bound nor fewer users would let it in now."


def print_node(node: View) -> None:
    used = f"{out_of(node['cores'] - node['free_cores'], node['cores'], 2)} cores in use"
    parts = [used if node["cores"] else "it only forwards"]
    parts += [f"{node['watts']:,.0f} W"] if "watts" in node else []
    parts += [f"latency_factor {node['latency_factor']:g}"] if "latency_factor" in node else []
    parts += [f"labels {plain(node['labels'])}"] if "labels" in node else []
    say(f"{node['node']} is {node['state']}: {', '.join(parts)}")
    for key in filter(node.get, _NODE_NOTES):
        say(_NODE_NOTES[key].format_map(node))
    if node.get("transit") is False:
        say("It has `transit: false`, so no route may pass through it.")
    if "functions" in node:
        limits = {vnf: each.get("max_visits") for vnf, each in node["functions"].items()}
        names = [
            k if most is None else f"{k} (up to {most:,} visits)" for k, most in limits.items()
        ]
        say(f"The only functions that it can run: {', '.join(names) or 'none'}.")
    passing = f"Others that start, end or pass there: {node['passing']:,}."
    say(f"Chains that run on it: {node['chains']:,}. {passing}")
    _print_history(node)
    paid = node["function_latencies_ms"]
    instances = [(k, f"{v:.2f}", f"{paid[k]:.2f} ms") for k, v in node["instances"].items()]
    _print_table(("function", "cores", "latency"), instances, 1)
    chains = [(c["chain"], c["service"], c["state"], _ms(c["slack_ms"])) for c in node["running"]]
    title = "chain" if len(chains) == node["chains"] else f"the {len(chains)} with least slack"
    _print_table((title, "service", "state", "slack"), chains, 3)
    links = [_link_row(link, node["node"]) for link in node["links"]]
    _print_table(("link", "state", "latency", "reserved"), links, 2)
    if failure := node.get("failure"):
        fates = [f for f in ("stranded", "degraded", "dark", "moved", "rerouted") if failure.get(f)]
        say("\nIf it failed now" + (":" if fates else ", no chain would change."))
        for fate in fates:
            say(f"{len(failure[fate]):,} {fate}: {some_of(failure[fate], 4)}")
        if ending := failure["ending_there"]:
            say(f"Of the stranded, those that start or end on it: {ending:,}.")


def _link_row(link: View, node: str) -> tuple[str, ...]:
    is_out = link["source"] == node
    way = "from" if link["directed"] and not is_out else "to"
    used, limit = link["reserved_mbps"], link["bandwidth_mbps"]
    return (
        f"{way} {link['target' if is_out else 'source']}",
        next(filter(link.get, ("draining", "drained")), "up") if link["up"] else "down",
        _ms(link["latency_ms"]),
        f"{used:,.1f} Mbit/s" if limit is None else f"{out_of(used, limit, 1)} Mbit/s",
    )


def _print_history(view: View) -> None:
    if not (past := view.get("history")) or not past["entries"]:
        return
    rows = []
    for entry in reversed(past["entries"]):
        what = entry.get("change", entry["status"])
        rows.append((str(entry["seq"]), _when(entry["time"]), what, entry["event"]))
        is_told_above = "reason" in view and entry["seq"] == view["seq"]
        if entry["result"] and not is_told_above:
            rows.append(("", "", "", f"  {entry['result']}"))
    _print_table(("seq", "time", "what", "event"), rows, 4)
    if past["older"]:
        say("There is more before that; --last N shows it.")
    elif past["kept_from"] > 1:
        say(f"The journal is whole from seq {past['kept_from']} on.")


def _print_table(heading: tuple[str, ...], rows: list[Any], text_columns: int) -> None:
    if rows:
        print("\n" + format_table([heading, *rows], text_columns=text_columns))


def _when(seconds: float | None) -> str:
    if seconds is None or seconds < _FIRST_DATE:
        return "" if seconds is None else f"at {seconds:.1f} s"
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(seconds))


def _ms(value: float | None) -> str:
    return "" if value is None else f"{value:.2f} ms"


def plain(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={plain(each)}" for key, each in value.items())
    return "|".join(value) if isinstance(value, list) else str(value)


def _installation_in_words(state: str, chain: Mapping[str, Any]) -> str:
    seconds = chain["installation_seconds"]
    if state == "installed":
        return "It is installed" + ("." if seconds is None else f", after {seconds:.2f} s.")
    if state == "pending":
        return f"No controller has confirmed it for {seconds:.0f} s."
    return f"It is not installed, and will be placed elsewhere: {chain['installation_reason']}"


def _drops_in_words(chain: View) -> str:
    count = f"{chain['dropped_packets']:,}"
    if not chain["dropping"]:
        return f"Packets dropped at {chain['source']} while it was not carried: {count}."
    why = f": {chain['dropping_reason']}" if "dropping_reason" in chain else ""
    return f"Its packets are being dropped at {chain['source']} ({count} so far){why}."


def _readings_in_words(chain: View) -> str:
    if chain["measured"] == "unmeasured":
        return "It is unmeasured, so the latencies below are only the model's."
    ms, loss = chain["measured_latency_ms"], f"{chain['measured_loss']:.1%} loss"
    return (
        f"It is measured {chain['measured']}: {'no probe arrives' if ms is None else _ms(ms)},"
        f" against the model's {_ms(chain['latency_ms'])}, with {loss}."
        f" Its last reading is {chain['reading_age_seconds']:.0f} s old."
    )


def _lines(chain: Mapping[str, Any]) -> Iterator[tuple[str, float | None]]:
    """Yield the rows of a chain's latency table: a label, and milliseconds or None."""
    yield "", None
    for leg, path in enumerate(chain["paths"]):
        if len(path) > 1:
            yield from _way(path, chain["path_latencies_ms"][leg])
        if leg < len(chain["vnfs"]):
            yield f"{chain['vnfs'][leg]} on {path[-1]}", chain["function_latencies_ms"][leg]
    yield "", None
    for cause, ms in chain["latency_by_cause_ms"].items():
        if ms or cause not in _RARE_CAUSES:
            yield _RARE_CAUSES.get(cause, cause.replace("_", " ")), ms
    yield "latency", chain["latency_ms"]
    if chain["max_latency_ms"] is not None:
        yield "bound", chain["max_latency_ms"]
        yield "slack", chain["slack_ms"]


def _way(path: list[str], ms: float) -> Iterator[tuple[str, float | None]]:
    """Yield a path, wrapped over as many rows as it needs, with its latency on the last."""
    line = path[0]
    for node in path[1:]:
        if len(line) + len(node) > _WIDEST_WAY:
            yield line, None
            line = " "
        line += f" > {node}"
    yield line, ms
