"""What a new topology or catalogue would change, and whether the reload guard would allow it."""

from collections.abc import Mapping
from typing import Any

from orchestrator.engine import Engine
from orchestrator.formats.catalogue import content_of
from orchestrator.formats.networks.readers.native import keys_of_link
from orchestrator.model import ChainState, Configuration, Link
from orchestrator.planning.impact import impact_of
from orchestrator.protocol.changes import Difference, Preview
from orchestrator.protocol.hardware import keys_of

_Named = Mapping[str, Mapping[str, Any]]


def preview(engine: Engine, proposed: Configuration, guard: float | None) -> Preview:
    """Compare `proposed` with the engine's configuration, and try it on the chains.

    `guard` is the percentage of the placed chains that may be degraded or stranded.
    """
    chains = engine.state.chains.values()
    impact = impact_of(engine.plan_for(proposed.topology), engine.state)
    harmed = len(impact["degraded"]) + len(impact["stranded"])
    placed = sum(live.state is ChainState.PLACED for live in chains)
    objection = None
    if guard is not None and 100 * harmed > guard * placed:
        objection = (
            f"it would degrade {len(impact['degraded']):,} and strand {len(impact['stranded']):,}"
            f" of {len(chains):,} chains" + (f", over the guard of {guard:g}%" if guard else "")
        )
    old, new = _parts(engine.configuration), _parts(proposed)
    return Preview(
        difference={kind: _difference(old[kind], new[kind]) for kind in old},
        chains=impact,
        outdated=sum(proposed.catalogue.outdates(live.chain) for live in chains),
        objection=objection,
    )


def _parts(configuration: Configuration) -> dict[str, _Named]:
    topology, catalogue = configuration
    return {
        "network": {"name": {"name": topology.name}},
        "nodes": {name: keys_of(node) for name, node in topology.nodes.items()},
        "links": {_name_of(link): keys_of_link(link) for link in topology.links},
        **content_of(catalogue),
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
