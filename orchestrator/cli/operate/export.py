"""Write a daemon's journal as a trace. The daemon may be running.

If the journal no longer has its oldest events, the trace opens with the chains and faults that
they left behind.

example:
  sfcd export --state ./state --output trace.jsonl
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from orchestrator.cli.options import warn
from orchestrator.cli.setting_flags import add_setting_flags, settings_from
from orchestrator.formats.outputs import add_output, output, refuse_overwriting
from orchestrator.settings.daemon import StoreSettings
from orchestrator.store import open_journal
from orchestrator.store.export import trace_of
from orchestrator.store.sqlite import FILE_NAME


def configure(parser: ArgumentParser) -> None:
    add_setting_flags(parser, StoreSettings.model_fields)
    add_output(parser)


def run(args: Namespace) -> None:
    settings = settings_from(args, StoreSettings)
    stored = Path(settings.state).glob(f"{FILE_NAME}*")
    refuse_overwriting([args.output], [args.config, *stored])
    with (
        open_journal(settings.state, settings.prefix, read_only=True) as journal,
        output(args.output) as file,
    ):
        for line in trace_of(journal, warn):
            file.write(line)
