"""What a sender has measured of a chain's latency and loss."""

from typing import Annotated, NotRequired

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


Reading = tuple[str, int, float | None, int, int]
"""`chain`, `seq`, `latency_ms`, `sent` and `lost`. Naming them would cost a tenth of the time."""

_validate = TypeAdapter(_Fields).validator.validate_python


def entries_in(payload: bytes) -> list[object]:
    """Return the readings of a message, unchecked. Raise `ValueError` if it has no such list."""
    message = from_json(payload, cache_strings="keys")
    if not (isinstance(message, dict) and isinstance(entries := message.get("readings"), list)):
        raise ValueError("the message should be an object with a list of `readings`")
    return entries


def reading_of(entry: object) -> Reading:
    """Check one entry of a message. Raise `ValueError` with the cause if it is no reading."""
    try:
        fields: _Fields = _validate(entry)
    except ValidationError as error:
        raise ValueError(str(first_error(error))) from None
    latency, sent = fields["latency_ms"], fields.get("sent", 1)
    lost = fields.get("lost", sent if latency is None else 0)
    if lost > sent:
        raise ValueError(f"lost: should be at most the {sent} that were sent, not {lost}")
    if (latency is None) != (lost == sent):
        raise ValueError("latency_ms: should be null if every probe was lost, and only then")
    return fields["chain"], fields["seq"], latency, sent, lost
