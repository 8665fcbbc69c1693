"""Find how many more chains would be accepted, or by what factor the live ones could grow.

It plays the events into a copy of the state: that of a running daemon, of a trace's end, or of an
empty --topology. Nothing reaches the daemon's journal. No chain is displaced to raise an answer.

examples:
  sfcd capacity --http 127.0.0.1:9732 --service voip --source SEAT --target NEWY --users 200
  sfcd capacity --http 127.0.0.1:9732 --growth --tenant bank --topology proposed.yaml
  sfcd capacity trace.jsonl --topology internet2 --until 300 --growth --survive --json
"""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from orchestrator.cli import subject
from orchestrator.cli.event_flags import add_field_flags
from orchestrator.cli.options import counting_number, say, warn
from orchestrator.cli.progress import progress_bar
from orchestrator.cli.worker_flags import add_worker_flags, workers_from
from orchestrator.errors import SfcdError, unknown
from orchestrator.model import State, spelling_in
from orchestrator.planning import capacity
from orchestrator.planning.copies import EngineCopy
from orchestrator.planning.purchases import purchases_for
from orchestrator.protocol.events import UPDATABLE
from orchestrator.settings.base import flag_of

_LIMIT = 2000
_SMALL_JOB = 50  # With fewer chains, the work is done before other processes could start.
_NEEDED = "source", "target", "users"
_FILTERS = "tenant", "service"


def configure(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "how many more of such a chain, with the fields of an arrival"
    )
    add_field_flags(group, UPDATABLE)
    group.add_argument(
        "--limit",
        type=counting_number,
        default=_LIMIT,
        metavar="N",
        help=f"stop counting at this many (default: {_LIMIT:,})",
    )
    add = parser.add_argument_group(
        "how much growth, of all chains or one --tenant or --service"
    ).add_argument
    add("--growth", action="store_true", help="find the factor by which their users can grow")
    add(
        "--survive",
        action="store_true",
        help="so that no single failure harms a chain that survives it today",
    )
    add("--no-remedies", action="store_true", help="do not look for changes that raise the factor")
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")
    add_worker_flags(parser)
    subject.add_flags(parser)


def run(args: Namespace) -> None:
    fields = {name: getattr(args, name) for name in UPDATABLE if name in args}
    if args.growth and (others := [flag_of(name) for name in fields if name not in _FILTERS]):
        raise SfcdError(f"{others[0]} describes a new chain, so it does not go with --growth")
    if not args.growth and (args.survive or args.no_remedies):
        raise SfcdError("--survive and --no-remedies go with --growth")
    if not args.growth and (missing := [flag_of(name) for name in _NEEDED if name not in fields]):
        raise SfcdError(f"give --growth, or describe a chain; it lacks {', '.join(missing)}")
    engine, settings, impact_of_topology = subject.engine_from(args)
    if unserved := len(engine.state.unserved):
        warn(f"degraded or stranded chains: {unserved:,}; the answer leaves no room for them")
    if settings.preemption:
        warn("pre-emption is left out, so the daemon may accept more by displacing other chains")
    copy = EngineCopy.of(engine, settings)
    answer = (
        _growth(copy, engine.state, fields, args) if args.growth else _count(copy, fields, args)
    )
    if args.json:
        print(json.dumps(answer | ({"reload": impact_of_topology} if impact_of_topology else {})))


@contextmanager
def _progress() -> Iterator[capacity.Tell]:
    captions = [""]
    with progress_bar(None, lambda: (0, captions[-1])):
        yield captions.append


def _count(copy: EngineCopy, fields: dict[str, Any], args: Namespace) -> dict[str, Any]:
    with _progress() as tell:
        arrival = {"type": "arrival", "chain": "new", **fields}
        fits, limit = capacity.count_arrivals(copy, arrival, args.limit, tell)
    if not args.json and limit["code"] == capacity.SEARCH_LIMIT:
        say(f"At least {fits:,} more would be accepted: {limit['message']}.")
    elif not args.json:
        say(f"{fits:,} more would be accepted.")
        say(f"The next is refused ({limit['code']}): {limit['message']}")
    return {"fits": fits, "limit": limit}


def _growth(
    copy: EngineCopy, state: State, fields: dict[str, Any], args: Namespace
) -> dict[str, Any]:
    # With --json, the factor is still told as soon as it is known, on standard error.
    def show(text: str) -> None:
        warn(text) if args.json else say(text)
        sys.stdout.flush()

    if not (users := _users_of_those_that_grow(state, fields)):
        show("No chain is live, so there is nothing to grow.")
        limit = {"code": "no_chains", "message": "no chain is live"}
        return {"growth": None, "limit": limit, "remedies": []}
    workers = workers_from(args, is_small=len(state.chains) < _SMALL_JOB)
    with _progress() as tell:
        question = capacity.Growth(copy, users)
        question = question.surviving(workers, tell) if args.survive else question
        factor, refused = question.largest(workers, tell)
    chains = f"{len(users):,} chain{'s' * (len(users) > 1)}"
    show(f"The users of {chains} can grow by a factor of {factor:.10g}.")
    is_limited, purchases = refused.reason["code"] != capacity.SEARCH_LIMIT, []
    if not args.json:
        show(f"{'At 5% more' if is_limited else 'Indeed'}, {refused.reason['message']}")
    if is_limited and not args.no_remedies:
        with _progress() as tell:
            purchases = purchases_for(question, factor, refused, workers, tell)
        if not args.json:
            say("")
            say(
                "Each of these changes raises the factor:"
                if purchases
                else "No single change that was tried raises the factor."
            )
            for each in purchases:
                say(f"  to {each['growth']:.3g}, {each['words']}:")
                say(f"    {json.dumps(each['event'])}")
    return {
        "growth": factor,
        "limit": refused.reason,
        "chain": refused.chain,
        "remedies": purchases,
    }


def _users_of_those_that_grow(state: State, fields: dict[str, Any]) -> dict[str, int]:
    chains = [live.chain for live in state.chains.values()]
    for key, wanted in fields.items() if chains else ():
        known = {getattr(chain, key) for chain in chains} - {None}
        name = spelling_in(known, wanted) if key == "service" else wanted
        if name not in known:
            raise SfcdError(f"no live chain has that {key}: {unknown(key, wanted, known)}")
        chains = [chain for chain in chains if getattr(chain, key) == name]
    return {chain.id: chain.users for chain in chains}
