"""What a sender has measured of a chain's latency and loss."""

from functools import cache
from typing import Annotated, NamedTuple, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from pydantic_core import from_json
from typing_extensions import TypedDict

from orchestrator.protocol import limits
from orchestrator.protocol.fields import Milliseconds, first_error


@with_config(ConfigDict(strict=True, allow_inf_nan=False))
class _Fields(TypedDict):
    """A typed dictionary is checked several times as fast as a model."""

    chain: str
    seq: Annotated[int, Field(ge=0)]
    latency_ms: Milliseconds | None
    sent: NotRequired[Annotated[int, Field(ge=1, le=limits.USERS)]]
    lost: NotRequired[Annotated[int, Field(ge=0)]]


class Reading(NamedTuple):
    chain: str
    seq: int  # of the chain's retained message
    latency_ms: float | None  # None if every probe was lost
    sent: int
    lost: int


def entries_in(payload: bytes) -> list[object]:
    """Return the readings of a message, unchecked. Raise `ValueError` if it has no such list."""
    message = from_json(payload)
    if not (isinstance(message, dict) and isinstance(entries := message.get("readings"), list)):
        raise ValueError("the message should be an object with a list of `readings`")
    return entries


def reading_of(entry: object) -> Reading:
    """Check one entry of a message. Raise `ValueError` with the cause if it is no reading."""
    try:
        fields: _Fields = _adapter().validator.validate_python(entry)
    except ValidationError as error:
        raise ValueError(str(first_error(error))) from None
    latency, sent = fields["latency_ms"], fields.get("sent", 1)
    lost = fields.get("lost", sent if latency is None else 0)
    if lost > sent:
        raise ValueError(f"lost: should be at most the {sent} that were sent, not {lost}")
    if (latency is None) != (lost == sent):
        raise ValueError("latency_ms: should be null if every probe was lost, and only then")
    return Reading(fields["chain"], fields["seq"], latency, sent, lost)


@cache
def _adapter() -> TypeAdapter[_Fields]:
    return TypeAdapter(_Fields)
