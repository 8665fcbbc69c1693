"""List a running daemon's live chains, those with the least slack first.

Each word must be in a chain's id, service, state, tenant, end points, nodes or match. An IP address
also finds the matches whose prefix holds it. The words `outdated`, `breaking_rules`, `pending`,
`failed`, `late`, `lossy` and `unmeasured` find the chains in that condition.

examples:
  sfcd chains stranded
  sfcd chains voip SEAT --tenant acme
  sfcd chains --yaml > chains.yaml
  sfcd chains --tenants
"""

import json
import sys
from argparse import ArgumentParser, Namespace
from itertools import groupby

from orchestrator.cli.explanations import View, plain
from orchestrator.cli.options import say, tenant_name
from orchestrator.cli.setting_flags import add_daemon_flags, daemon_from
from orchestrator.cli.tables import format_table, out_of
from orchestrator.errors import SfcdError
from orchestrator.formats.chains import as_yaml
from orchestrator.operations.http import ask

_ALL = str(2**62)
_WIDEST_ID = 40  # A longer id pushes only its own row to the right.


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("words", nargs="*", metavar="WORD", help="list only the chains that have all these words")
    add("--tenant", type=tenant_name, metavar="NAME", help="list only this tenant's chains")
    add("--yaml", action="store_true", help="print a file that `sfcd apply --chains` takes back")
    add("--tenants", action="store_true", help="list each tenant's usage and quota instead")
    add_daemon_flags(parser)


def run(args: Namespace) -> None:
    if args.yaml and (args.json or args.tenants):
        raise SfcdError(f"give --yaml or {'--json' if args.json else '--tenants'}, not both")
    if args.tenants and args.words:
        raise SfcdError("--tenants takes no words; --tenant NAME picks one tenant")
    address = daemon_from(args)

    def tenants() -> list[View]:
        rows = ask(address, "tenants", limit=_ALL)["tenants"]
        return [row for row in rows if args.tenant in (None, row["tenant"])]

    if args.tenants:
        print(json.dumps({"tenants": tenants()}) if args.json else _usage(tenants()))
        return
    query = {"q": " ".join(args.words), "limit": "all"}
    query["as"] = "arrivals" if args.yaml else "topics" if args.json else "rows"
    query |= {} if args.tenant is None else {"tenant": args.tenant}
    chains = ask(address, "chains", **query)["chains"]
    if args.yaml:
        sys.stdout.writelines(as_yaml(chains))
    elif args.json:
        print(json.dumps({"chains": chains}))
    elif chains:
        print(_table(chains))
        if owners := {chain["tenant"] for chain in chains if "tenant" in chain}:
            print("\n" + _usage([row for row in tenants() if row["tenant"] in owners]))
    else:
        say("No live chain matches." if args.words or args.tenant else "No chain is live.")


def _table(chains: list[View]) -> str:
    optional = [key for key in ("tenant", "match") if any(key in chain for chain in chains)]
    texts = ["chain", "state", "service", *optional, "from", "to", "runs on"]
    rows = [[*texts, "users", "latency", "slack", "measured"]]
    for chain in chains:
        marks = [key for key in ("outdated", "breaking_rules") if chain.get(key)]
        marks += [chain["installation"]] if "installation" in chain else []
        rows.append(
            [
                chain["chain"],
                ", ".join([chain["state"], *marks]),
                chain["service"],
                *(plain(chain.get(key, "-")) or "any" for key in optional),
                chain["source"],
                chain["target"],
                " ".join(node for node, _ in groupby(chain["nodes"])) or "-",
                f"{chain['users']:,}",
                *(
                    "-" if chain[x] is None else f"{chain[x]:.1f} ms"
                    for x in ("latency_ms", "slack_ms")
                ),
                _measured(chain),
            ]
        )
    return format_table(rows, text_columns=len(texts), widest_first=_WIDEST_ID)


def _measured(chain: View) -> str:
    if "measured_loss" not in chain:
        return str(chain.get("measured", "-"))
    ms = chain["measured_latency_ms"]
    figures = ([] if ms is None else [f"{ms:.1f} ms"]) + [f"{chain['measured_loss']:.1%} loss"]
    return f"{chain['measured']}: {', '.join(figures)}, {chain['reading_age_seconds']:.0f} s ago"


def _usage(tenants: list[View]) -> str:
    def used(row: View, key: str, decimals: int) -> str:
        quota = row[f"max_{key}"]
        return f"{row[key]:,.{decimals}f}" if quota is None else out_of(row[key], quota, decimals)

    rows = [(x["tenant"], used(x, "chains", 0), used(x, "cores", 2)) for x in tenants]
    return format_table([("tenant", "chains", "cores"), *rows]) if rows else "No tenant has chains."
