"""Show what a file would change, and put it in force in a running daemon.

With --chains, the file's chains are added or updated, and with --prune all others are removed. The
exit code is 3 if a chain is refused, also in a dry run.

A topology or catalogue that would degrade or strand a chain, or leave one against its rules, is
refused with exit code 3, unless you force it. If you name files by flag, only those are applied.

examples:
  sfcd apply --chains chains.yaml --prune --dry-run
  sfcd apply --topology network.yaml --dry-run
  sfcd apply --topology network.yaml --catalogue catalogue.yaml --broker mqtt://127.0.0.1:1883
  sfcd apply --versions
  sfcd apply --back-to 3
"""

import json
from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime
from typing import Any

from orchestrator.cli.declaring import apply_chains
from orchestrator.cli.options import (
    counting_number,
    notes_from,
    positive_number,
    say,
    tenant_name,
    warn,
)
from orchestrator.cli.previews import lines_of
from orchestrator.cli.setting_flags import add_setting_flags, broker_from, settings_from
from orchestrator.cli.tables import format_table
from orchestrator.client import NoAnswerError, Query
from orchestrator.engine import Reload
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.reloads import content_of
from orchestrator.formats.topology import load_topology
from orchestrator.operations.sender import client_broker, client_errors
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.protocol.queries import Kind
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.files import ASSUMPTION_KEYS, FileSettings
from orchestrator.transport.addresses import LOCAL_BROKER

_REFUSED = 3


def configure(parser: ArgumentParser) -> None:
    add_setting_flags(parser, ["topology", "catalogue"])
    add = parser.add_argument
    add(
        "--chains",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="tables of chains, or `chains:` with a list in YAML or JSON; all count as one file",
    )
    add("--prune", action="store_true", help="remove the live chains that --chains does not list")
    add(
        "--tenant",
        type=tenant_name,
        metavar="NAME",
        help="let --prune remove only this tenant's chains, and take none from another tenant",
    )
    add("--dry-run", action="store_true", help="only show what would change")
    add(
        "--force",
        action="store_true",
        help="apply it even if it harms chains, or prunes most of them, or prunes beside a refusal",
    )
    add("--by", metavar="NAME", help="who makes the change, for reports (default: your login)")
    add("--comment", metavar="TEXT", help="why you make the change, for reports")
    add("--back-to", type=counting_number, metavar="N", help="return to an earlier version")
    add("--versions", action="store_true", help="only list the versions that the journal has")
    add("--json", action="store_true", help="print the receipt as JSON")
    add(
        "--timeout",
        type=positive_number,
        default=30,
        metavar="S",
        help="seconds to wait for the daemon's answer (default: 30)",
    )
    group = parser.add_argument_group(f"the broker (default: {LOCAL_BROKER})")
    add_setting_flags(group, BrokerSettings.model_fields, with_file=False)
    group = parser.add_argument_group("what to assume where the topology's file is silent")
    add_setting_flags(group, ASSUMPTION_KEYS, with_file=False)


def run(args: Namespace) -> int:
    if args.chains is not None:
        if args.versions or args.back_to or "topology" in args or "catalogue" in args:
            raise SfcdError("apply --chains by itself, after any topology or catalogue")
        return 0 if apply_chains(args) else _REFUSED
    if args.prune or args.tenant:
        raise SfcdError("--prune and --tenant need --chains")
    if args.versions:
        versions = _ask(args, "versions")
        print(json.dumps(versions) if args.json else _table_of(versions))
        return 0
    wish = _what(args) | {"dry_run": args.dry_run, "force": args.force} | notes_from(args)
    receipt: ChangeReceipt = _ask(args, "apply", json.dumps(wish))
    if args.json:
        print(json.dumps(receipt))
    else:
        say("\n".join([*lines_of(receipt), _conclusion(receipt)]))
    return _REFUSED if receipt["status"] == "refused" and not args.dry_run else 0


def _what(args: Namespace) -> dict[str, Any]:
    if args.back_to:
        if "topology" in args or "catalogue" in args:
            raise SfcdError("give --back-to or files, not both")
        return {"version": args.back_to}
    files = settings_from(args, FileSettings, {"topology": ""})
    if "topology" in args or "catalogue" in args:  # The settings' other file may be outdated.
        unnamed = {key: None for key in ("topology", "catalogue") if key not in args}
        files = files.model_copy(update=unnamed)
    if not (files.topology or files.catalogue):
        raise SfcdError("give --chains, --topology, --catalogue, --back-to or --versions")
    topology = load_topology(files.topology, files.assumptions(), warn) if files.topology else None
    catalogue = load_catalogue(files.catalogue, warn, files.encoding) if files.catalogue else None
    return content_of(Reload(topology, catalogue))


def _ask(args: Namespace, kind: Kind, text: str = "") -> Any:
    broker = client_broker(*broker_from(args, or_embedded=True))
    with client_errors(), Query(broker, kind, args.timeout) as query:
        query.upload(text)
        try:
            return query.fetch()
        except NoAnswerError as error:
            hint = " It may have been applied all the same; `sfcd apply --versions` tells."
            raise SfcdError(f"{error}{hint if text and not args.dry_run else ''}") from None


def _conclusion(receipt: ChangeReceipt) -> str:
    version = f"version {receipt['version']}"
    return {
        "applied": f"applied as {version}" + (f" (seq {receipt['seq']})" if receipt["seq"] else ""),
        "unchanged": f"nothing changes; {version} stays",
        "planned": f"a dry run; {version} stays",
        "refused": f"refused: {receipt['objection']}; {version} stays, unless you give --force",
    }[receipt["status"]]


def _table_of(versions: list[dict[str, Any]]) -> str:
    rows = []
    for each in versions:
        since = datetime.fromtimestamp(each["time"], UTC)
        rows.append((str(each["version"]), f"{since:%Y-%m-%d %H:%M:%S}", each["origin"]))
    return format_table([("version", "since, UTC", "from"), *rows], text_columns=3)
