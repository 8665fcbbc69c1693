"""What a new topology or catalogue would change, and whether the reload guard would allow it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from orchestrator.engine import Engine
from orchestrator.engine.network_events import reloaded
from orchestrator.errors import quote
from orchestrator.formats.catalogue import sections_of
from orchestrator.formats.networks.readers.native import keys_of_link
from orchestrator.model import Catalogue, ChainState, Configuration, Link, Topology
from orchestrator.placing import ChainChange
from orchestrator.planning.impact import impact_of_changes
from orchestrator.protocol.changes import Difference, Impact, Preview
from orchestrator.protocol.hardware import keys_of
from orchestrator.rules import quota

_MOST_NAMED = 10
_Named = Mapping[str, Mapping[str, Any]]


def preview(
    engine: Engine, proposed: Configuration, guard: float | None, now: float | None = None
) -> Preview:
    """Compare `proposed` with the engine's configuration, and try it on the chains.

    `guard` is the percentage of the placed chains that may be degraded, stranded or left
    against their rules.
    """
    chains = engine.state.chains.values()
    changes, breaking = _effects_of(proposed.topology, engine, now)
    impact = impact_of_changes(changes)
    harmed = len({*impact["degraded"], *impact["stranded"], *breaking})
    placed = sum(live.state is ChainState.PLACED for live in chains)
    objection = None
    if guard is not None and 100 * harmed > guard * placed:
        objection = _harm_in_words(impact, breaking, len(chains))
        objection += f", over the guard of {guard:g}%" if guard else ""
    if guard is not None and (removal := _removal_in_words(engine, proposed.catalogue)):
        objection = f"{objection}; and {removal}" if objection else removal
    old, new = _parts(engine.configuration), _parts(proposed)
    return Preview(
        difference={kind: _difference(old.get(kind, {}), new.get(kind, {})) for kind in old | new},
        chains=impact,
        breaking_rules=breaking,
        outdated=sum(proposed.catalogue.outdates(live.chain) for live in chains),
        over_quota=quota.exceeded(engine.state, proposed.catalogue),
        objection=objection,
    )


def _effects_of(
    topology: Topology, engine: Engine, now: float | None
) -> tuple[list[ChainChange], list[str]]:
    """Return what a reload would do to the chains, and which it would leave against rules."""
    state = engine.state
    if topology == state.network.configured:
        return [], []
    already = set(state.breaking_rules())
    with engine.what_if(reloaded(state.network, topology), now) as trial:
        breaking = [name for name in state.breaking_rules() if name not in already]
        return trial.transaction.changes(), breaking


def _removal_in_words(engine: Engine, proposed: Catalogue) -> str | None:
    """Say which services and functions of live chains a catalogue would remove, if any."""
    chains = (live.chain for live in engine.state.chains.values())
    gone = Counter(
        what
        for x in chains
        if (what := proposed.lacks_for(x)) and not engine.catalogue.lacks_for(x)
    )
    named = [
        f"the {what}, used by {count:,} of the live chains" for what, count in sorted(gone.items())
    ]
    return f"it would remove {' and '.join(named[:_MOST_NAMED])}" if gone else None


def _harm_in_words(impact: Impact, breaking: list[str], total: int) -> str:
    degraded, stranded, harms = len(impact["degraded"]), len(impact["stranded"]), []
    if degraded or stranded:
        harms.append(f"degrade {degraded:,} and strand {stranded:,} of {total:,} chains")
    if breaking:
        named = ", ".join(map(quote, breaking[:_MOST_NAMED]))
        more = f" and {len(breaking) - _MOST_NAMED:,} more" if breaking[_MOST_NAMED:] else ""
        harms.append(f"leave these chains against their rules: {named}{more}")
    return f"it would {', and '.join(harms)}"


def _parts(configuration: Configuration) -> dict[str, _Named]:
    topology, catalogue = configuration
    return {
        "network": {"name": {"name": topology.name}},
        "nodes": {name: keys_of(node) for name, node in topology.nodes.items()},
        "links": {_name_of(link): keys_of_link(link) for link in topology.links},
        **sections_of(catalogue),
    }


def _name_of(link: Link) -> str:
    return " > ".join(link.hops[0]) if link.directed else " - ".join(min(link.hops))


def _difference(old: _Named, new: _Named) -> Difference:
    changed = {
        name: {
            key: (old[name].get(key), new[name].get(key))
            for key in {**old[name], **new[name]}
            if old[name].get(key) != new[name].get(key)
        }
        for name in sorted(old.keys() & new.keys())
        if old[name] != new[name]
    }
    added, removed = sorted(new.keys() - old.keys()), sorted(old.keys() - new.keys())
    return Difference(added=added, removed=removed, changed=changed)
