"""Find the fewest active nodes, or watts, for the chains live at a trace's end or in a daemon.

At the time limit it gives its best placement and a lower bound. It changes nothing.

examples:
  sfcd solve trace.jsonl --topology internet2 --until 300 --time-limit 30
  sfcd solve --state ./state --json
"""

import json
import time
from argparse import ArgumentParser, Namespace

from orchestrator.cli import network_flags
from orchestrator.cli.options import positive_number, warn
from orchestrator.cli.progress import progress_bar
from orchestrator.cli.setting_flags import add_setting_flags, settings_from
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError, quote
from orchestrator.formats.trace import Trace
from orchestrator.model import State
from orchestrator.model.units import WATT
from orchestrator.protocol.decisions import snapshot_of
from orchestrator.research.batch import place_batch
from orchestrator.research.exact import require_solver
from orchestrator.research.exact.problem import Answer, Problem, nodes_in, problem_after, problem_of
from orchestrator.settings.daemon import StoreSettings
from orchestrator.store import open_journal


def configure(parser: ArgumentParser) -> None:
    network_flags.add_trace_flags(parser)
    add = parser.add_argument
    add(
        "--time-limit",
        type=positive_number,
        default=60,
        metavar="S",
        help="seconds that the solver may take (default: 60)",
    )
    add(
        "--batch-hca",
        action="store_true",
        help="run the paper's heuristic instead, which does not need the extra `solve`",
    )
    add("--json", action="store_true", help="print the answer, with every chain, as JSON")
    add_setting_flags(
        parser.add_argument_group("a daemon's stored chains, instead of a trace"),
        StoreSettings.model_fields,
    )
    network_flags.add_assumption_flags(parser)


def run(args: Namespace) -> None:
    if not args.batch_hca:
        require_solver()
    problem = _problem(args)
    if not problem.chains and args.trace:
        warn("no chain is live at the trace's end; --until picks an earlier moment")
    if any(chain.rules.priority for chain in problem.chains):
        warn("priorities play no part: the model places every chain, or none")
    if any(chain.rules.stateful for chain in problem.chains):
        warn("`stateful` plays no part: the model places every function anew")
    for chain in problem.chains:
        if problem.network.distance(chain.source, chain.target) is None:
            warn(f"no route leads from {chain.source} to {chain.target}, for {quote(chain.id)}")
            break
    answer = _batch(problem) if args.batch_hca else _exact(problem, args.time_limit)
    (status, state, bound, _), watts = answer, _watts(problem, answer)
    active, present = nodes_in(state), nodes_in(problem.present)
    if args.json:
        chains = snapshot_of(state, 0)["chains"] if state else []
        figures = {"active_nodes": active, "lower_bound": bound, "online_active_nodes": present}
        print(json.dumps({"status": status, **figures, **watts, "chains": chains}))
        return
    rows = {
        "status": status,
        "chains": len(problem.chains),
        "active nodes": active,
        "which": state and " ".join(sorted(state.active)),
        "lower bound": bound,
        "as placed online": present,
        **{key.replace("_", " "): value and round(value, 1) for key, value in watts.items()},
    }
    print(format_table([(k, str(v)) for k, v in rows.items() if v is not None], text_columns=2))


def _watts(problem: Problem, answer: Answer) -> dict[str, float | None]:
    powers = {
        "watts": answer.state.power() if answer.state else None,
        "lower_bound_watts": answer.least_power,
        "online_watts": problem.present.power() if problem.present else None,
    }
    return {key: x and x / WATT for key, x in powers.items()} if problem.network.has_watts else {}


def _problem(args: Namespace) -> Problem:
    has_store = "state" in args or args.config
    if args.trace and args.topology and not has_store:
        with Trace(args.trace, warn, network_flags.encoding_from(args), until=args.until) as trace:
            messages = (line.message for line in trace)
            files = network_flags.topology_from(args), network_flags.catalogue_from(args)
            problem, errors = problem_after(messages, *files)
        if errors:
            warn(f"left out {len(errors)} invalid events; the first: {errors[0]}")
        return problem
    if args.trace or args.topology or not has_store:
        raise SfcdError("give either a trace and --topology, or a daemon's --state")
    settings = settings_from(args, StoreSettings)
    with open_journal(settings.state, settings.prefix, read_only=True) as journal:
        stored = journal.present()
    return problem_of(State(stored.network, stored.chains))


def _batch(problem: Problem) -> Answer:
    state = place_batch(problem.network, problem.chains)
    return Answer("feasible", state, state.floor()) if state else Answer("infeasible", None, None)


def _exact(problem: Problem, seconds: float) -> Answer:
    from orchestrator.research.exact.solver import is_too_large, solve

    if is_too_large(problem):
        warn("too large for the exact model; giving the best heuristic and the capacity floor")
    started, caption = time.monotonic(), ["starting"]

    def report(best: int | None, bound: int) -> None:
        unit = WATT if problem.network.has_watts else 1
        caption[0] = f"best {'none' if best is None else best // unit}, at least {bound // unit}"

    with progress_bar(seconds, lambda: (time.monotonic() - started, caption[0])):
        return solve(problem, seconds, report)
