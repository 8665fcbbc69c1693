"""Warns of matches that clash. A clash refuses nothing, since an exception to a rule is one too."""

from collections.abc import Iterable, Iterator
from itertools import islice

from orchestrator.errors import quote
from orchestrator.model import Chain, ChainState, State
from orchestrator.protocol.decisions import Extras, MatchWarning
from orchestrator.protocol.events import Member

_MOST_FOR_A_CHAIN, _MOST_IN_A_DECISION = 5, 100


def warnings_after(state: State, members: Iterable[Member]) -> Extras:
    """Return the clashes of the chains whose match, ends or functions these events have set."""
    names = [each.chain for each in members if _may_clash(each) and each.chain in state.chains]
    warnings = list(islice(_each_pair_once(state, names), _MOST_IN_A_DECISION)) if names else []
    return Extras(warnings=warnings) if warnings else Extras()


def warnings_for(state: State, chain: Chain) -> Iterator[MatchWarning]:
    yield from _at_its_source(state, chain)
    yield from islice(_with_replies(state, chain), _MOST_FOR_A_CHAIN)


def _with_replies(state: State, chain: Chain) -> Iterator[MatchWarning]:
    """Replies that take their own chain are worth a warning only if they miss a function."""
    for name, is_hidden, _ in state.matches.clashes_of_replies(chain):
        other = state.chains[name].chain
        opener, hidden = (other, chain) if is_hidden else (chain, other)
        if skipped := [
            vnf for vnf in dict.fromkeys(hidden.functions) if vnf not in opener.functions
        ]:
            yield MatchWarning(
                code="replies_hidden" if is_hidden else "replies_hide",
                message=f"if the controller has `replies: true`, the replies of chain"
                f" {quote(opener.id)} go back through it, and skip {', '.join(skipped)} of chain"
                f" {quote(hidden.id)}, which matches them at {hidden.source}",
                chain=chain.id,
                other=name,
                wholly=False,
            )


def _at_its_source(state: State, chain: Chain) -> Iterator[MatchWarning]:
    def is_backup(name: str) -> bool:
        """Chains of one `apart` group with the same match are meant to stand in for each other."""
        apart = state.chains[name].chain.rules.apart
        return bool(own and apart and own.group == apart.group)

    own = chain.rules.apart
    most = _MOST_FOR_A_CHAIN + (len(state.groups.get(own.group, ())) if own else 0)
    found = (
        x for x in state.matches.clashes(chain, most) if not (x.is_whole and is_backup(x.other))
    )
    for other, is_hidden, is_whole in islice(found, _MOST_FOR_A_CHAIN):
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
        return not event.model_fields_set.isdisjoint(
            ("match", "source", "target", "vnfs", "service")
        )
    return event.type == "arrival" and event.match is not None


def _each_pair_once(state: State, names: Iterable[str]) -> Iterator[MatchWarning]:
    told = set[tuple[str, str, bool]]()
    for name in names:
        for warning in warnings_for(state, state.chains[name].chain):
            code, other = warning["code"], warning["other"]
            winner, loser = (other, name) if code.endswith("hidden") else (name, other)
            if (pair := (winner, loser, code.startswith("replies"))) not in told:
                told.add(pair)
                yield warning
