"""A tenant's live chains stay within its quota.

This depends on no placement, so it is no `Rule`: the engine asks once, when a chain arrives or
changes. A repair never asks, since a stranded chain still counts.
"""

from collections.abc import Mapping

from orchestrator.errors import quote
from orchestrator.model import Catalogue, Chain, LiveChain, State, Usage
from orchestrator.model.catalogue import Quota
from orchestrator.model.units import show_cores
from orchestrator.rules.base import Obstacle, Refusal

CODE = "over_quota"


def exceeded(state: State, catalogue: Catalogue) -> list[str]:
    """Return the tenants whose live chains are over their quota, as after it has been lowered."""

    def is_over(used: Usage, quota: Quota) -> bool:
        return (quota.chains is not None and used.chains > quota.chains) or (
            quota.cores is not None and used.cores > quota.cores
        )

    quotas = catalogue.tenants.items()
    return sorted(
        name for name, quota in quotas if is_over(state.tenants.get(name, Usage()), quota)
    )


def check_total(
    state: State,
    catalogue: Catalogue,
    before: Mapping[str, Usage],
    live: LiveChain,
    old: LiveChain | None,
) -> Obstacle | None:
    """Say whether a chain that a batch has changed helps to take its tenant over the quota."""
    chain = live.chain
    if chain.tenant is None or (quota := catalogue.tenants.get(chain.tenant)) is None:
        return None
    used, was = state.tenants[chain.tenant], before.get(chain.tenant, Usage())
    held = sum(old.chain.demands) if old and old.chain.tenant == chain.tenant else None
    who = f"after the batch, tenant {quote(chain.tenant)} would have"
    if quota.chains is not None and held is None and used.chains > max(quota.chains, was.chains):
        return Refusal(CODE, f"{who} {used.chains:,} chains, and its quota is {quota.chains:,}")
    has_grown = sum(chain.demands) > (held or 0)
    if quota.cores is not None and has_grown and used.cores > max(quota.cores, was.cores):
        return Refusal(
            CODE, f"{who} {show_cores(used.cores)}, over its quota of {show_cores(quota.cores)}"
        )
    return None


def check(state: State, catalogue: Catalogue, chain: Chain) -> Obstacle | None:
    """A tenant that is over a lowered quota may still shrink its chains."""
    if chain.tenant is None or (quota := catalogue.tenants.get(chain.tenant)) is None:
        return None
    used, old = state.tenants.get(chain.tenant, Usage()), state.chains.get(chain.id)
    held = sum(old.chain.demands) if old and old.chain.tenant == chain.tenant else None
    more, who = sum(chain.demands) - (held or 0), f"tenant {quote(chain.tenant)}"
    if quota.chains is not None and held is None and used.chains >= quota.chains:
        return Refusal(CODE, f"{who} has {used.chains:,} chains, and its quota is {quota.chains:,}")
    if quota.cores is not None and more > 0 and used.cores + more > quota.cores:
        return Refusal(
            CODE,
            f"{who} has {show_cores(used.cores)} and would need {show_cores(more)} more,"
            f" over its quota of {show_cores(quota.cores)}",
        )
    return None
