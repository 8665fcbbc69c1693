"""Show the state of a chain or a node, and the events that led to it.

For a live chain it shows the route, and where the latency goes. For a refused chain it shows the
reason, and what would let it in now. For a node it shows the instances, chains and links. The
history goes back as far as the daemon's journal does.

examples:
  sfcd explain c1
  sfcd explain SEAT --if-it-fails
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from orchestrator.cli.explanations import View, print_chain, print_node
from orchestrator.cli.options import counting_number, warn
from orchestrator.cli.setting_flags import add_daemon_flags, daemon_from
from orchestrator.errors import SfcdError, quote
from orchestrator.operations.http import ask

Ask = Callable[..., View]
_FATE = "state", "seq", "reason", "dry_run"
_CHAINS_NAMED = 10
_LONGEST_PAGE = 200


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("chain", metavar="ID", help="a chain's id or, if no chain has it, a node's")
    add("--node", action="store_true", help="take ID as a node, even if a chain has the same id")
    add("--if-it-fails", action="store_true", help="also show what this node's failure would do")
    add(
        "--last",
        type=counting_number,
        default=20,
        metavar="N",
        help="how many past events to show (default: 20)",
    )
    add_daemon_flags(parser)


def run(args: Namespace) -> None:
    get = partial(ask, daemon_from(args))
    chain = None if args.node or args.if_it_fails else _chain(get, args)
    view = chain or _node(get, args)
    if args.json:
        print(json.dumps(view))
    else:
        (print_chain if chain else print_node)(view)


def _chain(get: Ask, args: Namespace) -> View | None:
    view: View = {}
    with suppress(SfcdError):
        view = get("chain", id=args.chain)
    if "vnfs" not in view:  # It is not live. The journal also knows of dry runs.
        try:
            past = get("history", id=args.chain, limit="1")
        except SfcdError:
            if not view:
                raise
        else:
            if past["state"] is not None:
                view = {"chain": args.chain} | {key: past[key] for key in _FATE if key in past}
    if not view:
        return None
    try:
        view["history"] = _history(get, args.last, id=args.chain)
        if "reason" in view:
            view["now"] = get("remedies", id=args.chain)
    except SfcdError as error:
        warn(f"this is not the whole story: {error}")
    return view


def _node(get: Ask, args: Namespace) -> View:
    name = args.chain
    try:
        view = get("node", id=name)
    except SfcdError:
        if args.node or args.if_it_fails:
            raise
        raise SfcdError(f"{quote(name)} is no node, and no chain that the journal has") from None
    view["running"] = get("chains", node=name, limit=str(_CHAINS_NAMED))["chains"]
    view["passing"] = get("chains", through=name, limit="0")["total"]
    view["history"] = _history(get, args.last, node=name)
    return view | ({"failure": get("failure", node=name)} if args.if_it_fails else {})


def _history(get: Ask, most: int, **query: str) -> View:
    entries: list[View] = []
    while True:
        page = get("history", limit=str(min(most - len(entries), _LONGEST_PAGE)), **query)
        entries += page["entries"]
        if page["older"] is None or len(entries) >= most:
            return {"entries": entries, "older": page["older"], "kept_from": page["kept_from"]}
        query["before"] = str(page["older"])
