"""Warns of matches that clash. A clash refuses nothing, since an exception to a rule is one too."""

from collections.abc import Iterable, Iterator
from itertools import islice

from orchestrator.errors import quote
from orchestrator.model import Chain, ChainState, State
from orchestrator.protocol.decisions import Extras, MatchWarning
from orchestrator.protocol.events import Member

_MOST_FOR_A_CHAIN, _MOST_IN_A_DECISION = 5, 100


def warnings_after(state: State, members: Iterable[Member]) -> Extras:
    """Return the clashes of the chains to which these events have given a match or a source."""
    names = [each.chain for each in members if _may_clash(each) and each.chain in state.chains]
    warnings = list(islice(_each_pair_once(state, names), _MOST_IN_A_DECISION)) if names else []
    return Extras(warnings=warnings) if warnings else Extras()


def warnings_for(state: State, chain: Chain) -> Iterator[MatchWarning]:
    for other, is_hidden, is_whole in state.matches.clashes(chain, _MOST_FOR_A_CHAIN):
        winner, loser = map(quote, (other, chain.id) if is_hidden else (chain.id, other))
        if is_whole:
            how = f"wholly: both have the same match at {chain.source}, so {loser} gets no packet"
        else:
            how = f"in part: at {chain.source}, {winner} takes the packets that both match"
        if state.chains[other if is_hidden else chain.id].state is ChainState.STRANDED:
            how += f", once {winner} is no longer stranded"
        yield MatchWarning(
            code="match_hidden" if is_hidden else "match_hides",
            message=f"chain {winner} hides chain {loser} {how}",
            chain=chain.id,
            other=other,
            wholly=is_whole,
        )


def _may_clash(event: Member) -> bool:
    if event.type == "update":
        return not event.model_fields_set.isdisjoint(("match", "source"))
    return event.type == "arrival" and event.match is not None


def _each_pair_once(state: State, names: Iterable[str]) -> Iterator[MatchWarning]:
    told = set[frozenset[str]]()
    for name in names:
        for warning in warnings_for(state, state.chains[name].chain):
            if (pair := frozenset((name, warning["other"]))) not in told:
                told.add(pair)
                yield warning
