"""Check the daemon's settings and files, and say what a restart or a SIGHUP would do.

It takes the flags, variables and settings file of `sfcd serve`, and only reads the state. The exit
code is 1 for a broken file, and for one that --reload-guard would refuse.

example:
  sfcd check --config sfcd.yaml
"""

from argparse import Namespace

from orchestrator.cli.options import say, warn
from orchestrator.cli.previews import lines_of
from orchestrator.cli.run.serve import configure
from orchestrator.cli.setting_flags import settings_from
from orchestrator.daemon.sink_workers import make_sinks
from orchestrator.engine import Engine, Reload
from orchestrator.errors import SfcdError
from orchestrator.model import Configuration
from orchestrator.planning.preview import preview
from orchestrator.settings.daemon import Settings
from orchestrator.store import open_journal
from orchestrator.store.database import NoJournalError, StoreError
from orchestrator.store.versions import Files

__all__ = ["configure", "run"]

_NO_STATE = "\0"


def run(args: Namespace) -> None:
    settings = settings_from(args, Settings, defaults={"state": _NO_STATE})
    settings.broker_access()
    settings.check_timer()
    make_sinks(settings)
    topology, catalogue = files = settings.read_files(warn)
    hosts = sum(node.cores > 0 for node in topology.nodes.values())
    say(
        f"ok: {topology.name} has {len(topology.nodes)} nodes ({hosts} with cores)"
        f" and {len(topology.links)} links; the catalogue has"
        f" {len(catalogue.cores_per_user)} functions and {len(catalogue.services)} services"
    )
    try:
        if settings.state != _NO_STATE:
            _compare_with_state(settings, files)
    except NoJournalError:
        say("there is no state yet; a start would make these files version 1")
    except StoreError as error:
        warn(f"the files were not compared with the state: {error}")


def _compare_with_state(settings: Settings, files: Configuration) -> None:
    with open_journal(settings.state, settings.prefix, read_only=True) as journal:
        stored, versions = journal.present(files.catalogue), journal.versions()
    engine, version = Engine(stored, settings.setup()), f"version {max(versions.number, 1)}"
    if files == engine.configuration:
        say(f"the files are {version}, which is in force; a restart would change nothing")
        return
    edits = versions.edits_in(Files(files, settings.source_of_files())) or Reload()
    old = engine.configuration
    restarted = Configuration(edits.topology or old.topology, edits.catalogue or old.catalogue)
    if restarted == files:
        say(f"a restart or a SIGHUP would replace {version}:")
    elif restarted != old:
        edited = "topology" if edits.topology else "catalogue"
        say(f"a restart would replace only the {edited} of {version}; a SIGHUP would replace all:")
    else:
        say(f"a restart would keep {version}, which is newer; a SIGHUP would replace it:")
    seen = preview(engine, files, settings.reload_guard)
    for line in lines_of(seen):
        say(f"  {line}")
    if seen["objection"]:
        raise SfcdError(f"the daemon would refuse these files: {seen['objection']}")
    if harmed := len(seen["chains"]["degraded"]) + len(seen["chains"]["stranded"]):
        warn(f"{harmed:,} chains would be degraded or stranded; --reload-guard would prevent that")
