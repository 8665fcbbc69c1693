"""Finds what would let a refused chain in, by trying its arrival with easier values.

A policy may refuse a request that is easier than one it admits. So each remedy has been seen to
work, but a smaller one may exist.
"""

from collections.abc import AsyncIterator, Awaitable, Callable

from typing_extensions import TypedDict

from orchestrator.model import Chain
from orchestrator.model.units import MS, UNBOUNDED
from orchestrator.protocol import limits
from orchestrator.protocol.parsing import Fields

Admits = Callable[[Fields], Awaitable[bool]]
"""Whether the arrival is accepted with these fields in place of its own."""

_LOOSEST: Fields = {"max_latency_ms": limits.LATENCY_MS}


class Remedy(TypedDict):
    change: Fields  # the fields to change in the arrival; null leaves a field out
    words: str


async def remedies_for(chain: Chain, admits: Admits) -> list[Remedy]:
    """Return changes to the arrival, each of which is enough to admit it.

    Only if no single change helps are fewer users and a looser bound tried together.
    """
    found = [remedy async for remedy in _single(chain, admits)]
    if found:
        return found
    fewer = await _fewer_users(chain, lambda change: admits(change | _LOOSEST))
    looser = fewer and await _looser_bound(chain, lambda change: admits(change | fewer["change"]))
    if not (fewer and looser):
        return []
    words = f"{fewer['words']} with {looser['words']}"
    return [Remedy(change=fewer["change"] | looser["change"], words=words)]


async def _single(chain: Chain, admits: Admits) -> AsyncIterator[Remedy]:
    for search in _looser_bound, _fewer_users, _more_hops:
        if remedy := await search(chain, admits):
            yield remedy
    for field, rule in ("require", chain.rules.own_require), ("apart", chain.rules.apart):
        if rule and await admits({field: None}):
            yield Remedy(change={field: None}, words=f"leaving out `{field}`")


async def _looser_bound(chain: Chain, admits: Admits) -> Remedy | None:
    if chain.bound == UNBOUNDED:
        return None
    ms = await _nearest(admits, "max_latency_ms", chain.bound // MS, limits.LATENCY_MS)
    return Remedy(change={"max_latency_ms": ms}, words=f"a bound of {ms:,} ms") if ms else None


async def _fewer_users(chain: Chain, admits: Admits) -> Remedy | None:
    if not (users := await _nearest(admits, "users", chain.users, 1)):
        return None
    fewer = chain.users - users
    words = f"{fewer:,} user{'s' * (fewer > 1)} fewer ({users:,})"
    return Remedy(change={"users": users}, words=words)


async def _more_hops(chain: Chain, admits: Admits) -> Remedy | None:
    if chain.rules.max_hops is None:
        return None
    hops = await _nearest(admits, "max_hops", chain.rules.max_hops, limits.USERS)
    return Remedy(change={"max_hops": hops}, words=f"`max_hops` of {hops:,}") if hops else None


async def _nearest(admits: Admits, field: str, refused: int, farthest: int) -> int | None:
    """Return the admitted value of `field` that is nearest to the refused one.

    The search takes growing steps away from `refused`, and then bisects.
    """
    if refused == farthest or not await admits({field: farthest}):
        return None
    admitted, step = farthest, 1
    while (gap := abs(admitted - refused)) > 1:
        value = refused + min(step, gap // 2) * (1 if admitted > refused else -1)
        if await admits({field: value}):
            admitted = value
        else:
            refused, step = value, 4 * step
    return admitted
