"""Where chains go. A policy only proposes; `Transaction.place` has the last word."""

from collections.abc import Mapping

from orchestrator.errors import SfcdError, unknown
from orchestrator.policies.base import Policy, place_by
from orchestrator.policies.hca import hca
from orchestrator.policies.online import hca_online

__all__ = ["DEFAULT_POLICY", "POLICIES", "Policy", "place_by", "policy_named"]

POLICIES: Mapping[str, Policy] = {"hca": hca, "hca-online": hca_online}
DEFAULT_POLICY = "hca-online"


def policy_named(name: str) -> Policy:
    if name not in POLICIES:
        raise SfcdError(unknown("policy", name, POLICIES))
    return POLICIES[name]
