"""Warns of matches that clash, and of tenants whose names nearly do. Either may be meant."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from orchestrator.errors import nearest, quote
from orchestrator.model import Catalogue, Chain, ChainState, State, spelling_in
from orchestrator.protocol.decisions import Extras, MatchWarning
from orchestrator.protocol.events import Member

_MOST_FOR_A_CHAIN, _MOST_IN_A_DECISION = 5, 100


def warnings_after(state: State, catalogue: Catalogue, members: Sequence[Member]) -> Extras:
    """Return the doubtful tenants that these events have set, and the clashes of their chains."""
    if not (state.matches or catalogue.tenants):
        return Extras()
    live = [each for each in members if each.chain in state.chains]
    names = [each.chain for each in live if _may_clash(each)]
    found = [
        *_of_tenants(state, catalogue, live),
        *islice(_each_pair_once(state, names), _MOST_IN_A_DECISION),
    ]
    return Extras(warnings=found[:_MOST_IN_A_DECISION]) if found else Extras()


def _of_tenants(
    state: State, catalogue: Catalogue, members: Sequence[Member]
) -> Iterator[MatchWarning]:
    """Warn of a tenant that has no quota, and is named almost as one that has."""
    named = {name: each.chain for each in members if (name := getattr(each, "tenant", None))}
    for tenant in sorted(named.keys() & state.tenants.keys() - catalogue.tenants.keys()):
        meant = spelling_in(catalogue.tenants, tenant)
        # A likeness beyond case and spaces may well be meant, so only a new tenant hears of it.
        if meant == tenant and state.tenants[tenant].chains <= len(members):
            meant = nearest(tenant, catalogue.tenants) or tenant
        if meant != tenant:
            yield MatchWarning(
                code="similar_tenant",
                message=f"tenant {quote(tenant)} has no quota, and that of {quote(meant)} does not"
                " count its chains; is the name mistyped?",
                chain=named[tenant],
                other=meant,
                wholly=False,
            )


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
