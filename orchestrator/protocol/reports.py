"""What controllers and agents say of a chain's installation, and agents of their servers."""

from typing import Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field

from orchestrator.protocol.fields import Id, StrictModel

Installation = Literal["pending", "installed", "failed"]
AGENT = "agent:"
"""The prefix of an agent's name. An agent reports on one node, not on the whole chain."""
_LONGEST_REASON = 500


def _storable(reason: str) -> str:
    """Cut a reason short, and replace any half of a surrogate pair, which UTF-8 cannot hold."""
    return reason[:_LONGEST_REASON].encode(errors="replace").decode()


_Reason = Annotated[str, AfterValidator(_storable)]


class ServerReport(StrictModel):
    """An agent says that its node's server has failed, or is back."""

    model_config = ConfigDict(strict=True)

    node: Id
    server: Literal["failed", "up"]
    reason: _Reason | None = None
    by: Id | None = None

    def as_event(self) -> dict[str, object]:
        event: dict[str, object] = {"type": "node_down", "node": self.node, "server_only": True}
        if self.server == "up":
            event |= {"type": "node_up", "keep_drain": True}
        event["by"] = self.by or AGENT + self.node
        return event | ({"comment": self.reason} if self.reason else {})


class Report(StrictModel):
    model_config = ConfigDict(strict=True)

    chain: Id
    seq: Annotated[int, Field(ge=0)]
    state: Installation
    reason: _Reason | None = None
    node: Id | None = None  # the host on which it failed
    move: bool = True  # whether another place might help
    by: Id = "controller"
    dropping: bool = False  # whether the chain's packets are being dropped at its source
    dropped_packets: Annotated[int, Field(ge=0, lt=2**63)] | None = None
