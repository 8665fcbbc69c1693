"""The state that a command asks "what if" of: a moment of a trace, or a copy of a daemon's."""

from argparse import ArgumentParser, Namespace

from orchestrator.cli import network_flags
from orchestrator.cli.options import warn
from orchestrator.cli.setting_flags import add_setting_flags, daemon_from, given_settings
from orchestrator.engine import Checkpoint, Engine, Reload
from orchestrator.errors import SfcdError, some_of
from orchestrator.formats.trace import Trace
from orchestrator.model import Network
from orchestrator.operations.http import ask
from orchestrator.planning.copies import EngineCopy
from orchestrator.planning.impact import impact_of_changes
from orchestrator.protocol.changes import Impact
from orchestrator.settings.engine import ENGINE_KEYS, EngineSettings
from orchestrator.settings.sources import load_settings


def add_flags(parser: ArgumentParser) -> None:
    network_flags.add_trace_flags(parser)
    add_setting_flags(parser.add_argument_group("placement"), ENGINE_KEYS, with_file=False)
    daemon = (
        "a running daemon's chains, instead of a trace (--topology then proposes a new network)"
    )
    add_setting_flags(parser.add_argument_group(daemon), ["http"])
    network_flags.add_assumption_flags(parser)


def engine_from(args: Namespace) -> tuple[Engine, EngineSettings, Impact | None]:
    """Return the engine and its settings, and what a proposed topology has done to its chains."""
    names_daemon = "http" in args or (args.config and not args.trace)
    if (args.trace and names_daemon) or not (args.topology or names_daemon):
        raise SfcdError("give either a trace and --topology, or a daemon's --http")
    if not names_daemon:
        return *_after_trace(args), None
    engine, settings = _copy_of_daemon(args)
    return engine, settings, _reload(engine, args) if args.topology else None


def _after_trace(args: Namespace) -> tuple[Engine, EngineSettings]:
    settings = load_settings(EngineSettings, given_settings(args), environment=False)
    network = Network(network_flags.topology_from(args))
    start = Checkpoint(network, catalogue=network_flags.catalogue_from(args))
    engine, invalid = Engine(start, settings.setup()), 0
    if args.trace is None:  # The network is empty.
        return engine, settings
    with Trace(args.trace, warn, network_flags.encoding_from(args), until=args.until) as trace:
        for line in trace:
            outcome = engine.play(line.message)
            invalid += bool(outcome and outcome.decision["status"] == "invalid")
    engine.time = max(engine.time, args.until or 0)  # Boots have ended, and nodes gone to sleep.
    if invalid:
        warn(f"left out {invalid:,} invalid events; `sfcd replay` names them")
    if not engine.state.chains:
        warn("no chain is live at the trace's end; --until picks an earlier moment")
    return engine, settings


def _copy_of_daemon(args: Namespace) -> tuple[Engine, EngineSettings]:
    copied = EngineCopy.from_daemon(ask(daemon_from(args), "checkpoint"), given_settings(args))
    return copied.engine(), copied.settings


def _reload(engine: Engine, args: Namespace) -> Impact:
    """Move the copy onto the proposed topology, as `sfcd apply` would, and return the impact."""
    outcome = engine.reload(Reload(network_flags.topology_from(args)))
    if outcome and outcome.error:
        raise SfcdError(f"sfcd failed on the proposed topology: {outcome.error!r}")
    impact = impact_of_changes(outcome.changes if outcome else ())
    for fate in "stranded", "degraded":
        if names := impact[fate]:
            warn(f"the proposed topology itself leaves {len(names):,} {fate}: {some_of(names)}")
    return impact
