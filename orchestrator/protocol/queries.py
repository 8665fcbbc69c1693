"""Queries fetch a text of any size over any broker, one requested part at a time.

So no queue can overflow, a lost part is asked for again, and the client knows when it has the whole
text.
"""

from typing import Annotated, Literal, get_args

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict

from orchestrator.protocol.fields import StrictModel

Kind = Literal["state", "decision", "versions", "apply", "checkpoint", "trial"]
KINDS: tuple[Kind, ...] = get_args(Kind)

QUERY_ID = r"[A-Za-z0-9_-]{1,64}"
"""The pattern of a query's id, which becomes a level of the answer's topic."""

_Count = Annotated[int, Field(ge=0, lt=2**63)]


class Query(StrictModel):
    model_config = ConfigDict(strict=True)

    id: str
    seq: _Count | None = None  # None asks for the present.
    offset: _Count = 0
    text: str | None = None  # a part of an application, or of a trial's event


class Part(TypedDict):
    seq: int
    offset: int
    next: int | None  # the offset to ask for; null in the last part
    text: str
