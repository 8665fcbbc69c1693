"""The flags that name a network and fill its gaps, for commands that run no daemon."""

from argparse import ArgumentParser, Namespace, _ActionsContainer

from orchestrator.cli.options import non_negative_number, warn
from orchestrator.cli.setting_flags import add_setting_flags, given_settings, help_of
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.model import Catalogue, Topology
from orchestrator.settings.daemon import PATH_KEYS
from orchestrator.settings.files import ASSUMPTION_KEYS, AssumptionSettings
from orchestrator.settings.sources import load_settings

TOPOLOGY_HELP = help_of("topology")


def add_network_flags(parser: _ActionsContainer) -> None:
    parser.add_argument("--topology", help=TOPOLOGY_HELP)
    parser.add_argument("--catalogue", help=help_of("catalogue"))


def add_trace_flags(parser: ArgumentParser) -> None:
    """Add the arguments that name a moment of a trace, and its network."""
    add = parser.add_argument
    add("trace", nargs="?", metavar="TRACE", help="a trace file, or - for standard input")
    add_network_flags(parser)
    add(
        "--until",
        type=non_negative_number,
        metavar="TIME",
        help="stop the trace after this time, in seconds",
    )


def add_assumption_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to assume where the topology's file is silent")
    add_setting_flags(group, ASSUMPTION_KEYS, with_file=False)


def _settings_from(args: Namespace) -> AssumptionSettings:
    # Variables are not read, so that a result follows from the command line alone.
    return load_settings(AssumptionSettings, given_settings(args), environment=False)


def encoding_from(args: Namespace) -> str | None:
    return _settings_from(args).encoding


def topology_from(args: Namespace) -> Topology:
    return load_topology(args.topology, _settings_from(args).assumptions(), warn)


def catalogue_from(args: Namespace) -> Catalogue:
    return load_catalogue(args.catalogue, warn, encoding_from(args))


def files_from(args: Namespace) -> list[str | None]:
    """Return the input files that the flags name, so that no output overwrites one."""
    return [getattr(args, key, None) for key in PATH_KEYS]
