"""The settings that change decisions. The daemon, a replay and `sfcd survive` share them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from orchestrator.engine import MoveBudget, Setup
from orchestrator.errors import SfcdError
from orchestrator.model import PlacementOptions
from orchestrator.model.options import LINGER, MAX_DETOUR
from orchestrator.policies import is_to_the_letter
from orchestrator.protocol.fields import WholeMessageError
from orchestrator.registry import DEFAULT_POLICY, node_model_named, policy_named
from orchestrator.settings.base import Seconds, SettingsGroup


def _known_policy(name: str) -> str:
    try:
        policy_named(name)
    except SfcdError as error:
        raise WholeMessageError(str(error)) from None
    return name


class EngineSettings(SettingsGroup):
    policy: Annotated[str, AfterValidator(_known_policy)] = Field(
        DEFAULT_POLICY,
        description="The [policy](policies.md) that places chains: `hca`, `hca-online` or a "
        "plugin.",
    )
    moves_per_hour: int = Field(
        MoveBudget.moves_per_hour,
        ge=0,
        description="The most moves that passes, reroutes and rebalances may make in any hour.",
    )
    cool_down: Seconds = Field(
        MoveBudget.cool_down,
        description="The time, in seconds, before consolidation may move the same chain again.",
    )
    max_detour: int = Field(
        MAX_DETOUR,
        ge=0,
        description="How many more links than the direct route a chain's route may have. A longer"
        " route is taken only if the chain would otherwise be refused. `hca` has no "
        "such limit.",
    )
    latency_margin: float = Field(
        0,
        ge=0,
        lt=100,
        description="The percentage of each chain's latency bound that is kept in reserve, and "
        "that [only repairs may use](rules.md#the-rules).",
    )
    preemption: bool = Field(
        False,
        description="Let a chain [displace chains of lower priority](rules.md#pre-emption) when "
        "there is no room for it.",
    )

    make_room: bool = Field(
        False,
        description="Let placed chains be [moved to make room](rules.md#making-room) for another, "
        "each within its bound and its rules. `preemption` includes this.",
    )

    wake_cost: Seconds = Field(
        0,
        description="What [waking a node](energy.md) costs, as seconds of keeping it awake. With "
        "0, a consolidation pass frees every node that it can. 3600 suits chains that stay.",
    )
    linger: Seconds = Field(
        LINGER,
        description="The time, in seconds, for which a node stays awake after its last instance "
        "has gone.",
    )
    spares: int = Field(
        0, ge=0, description="How many idle nodes are kept awake for bursts and repairs."
    )

    def setup(self) -> Setup:
        policy = policy_named(self.policy)
        options = PlacementOptions(
            max_detour=None if is_to_the_letter(policy) else self.max_detour,
            latency_margin=self.latency_margin,
            preemption=self.preemption,
            make_room=self.make_room,
            wake_cost=self.wake_cost,
            linger=self.linger,
            spares=self.spares,
        )
        move_budget = MoveBudget(self.moves_per_hour, self.cool_down)
        return Setup(policy, node_model_named, move_budget, options)


ENGINE_KEYS = [key for key in EngineSettings.model_fields if key != "prefix"]
