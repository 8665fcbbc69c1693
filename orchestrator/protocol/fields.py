"""The kinds of value that events and files share, and the messages for wrong ones."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from orchestrator.errors import quote, unknown
from orchestrator.model.units import KBPS
from orchestrator.protocol import limits

Location = tuple[str | int, ...]

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_PLAIN_WORDS = {
    "missing": "is required",
    "model_type": "should be an object with keys and values",
    "dict_type": "should be an object with keys and values",
    "list_type": "should be a list",
    "string_type": "should be a string",
    "string_unicode": "should be valid Unicode",
    "string_too_short": "should not be empty",
    "too_short": "should not be empty",
    "int_type": "should be a whole number",
    "int_parsing": "should be a whole number",
    "int_parsing_size": f"should have at most {limits.DIGITS} digits",
    "float_type": "should be a number",
    "float_parsing": "should be a number",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
}


def is_id(value: object) -> bool:
    return (
        isinstance(value, str)
        and 0 < len(value) <= limits.ID_LENGTH
        and not _UNPRINTABLE.search(value)
    )


def _printable(text: str) -> str:
    if _UNPRINTABLE.search(text):
        raise ValueError("should have no control characters")
    return text


def in_seconds(value: object) -> object:
    """Turn an ISO 8601 time into seconds, and leave any other value as it is."""
    if not isinstance(value, str):
        return value
    try:
        if value.isdecimal():  # Python would take eight digits of seconds for a date.
            raise ValueError
        moment = datetime.fromisoformat(value)
    except ValueError:
        raise ValueError("should be a number of seconds or an ISO 8601 time") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook`: by itself, `json` would drop the first of two values in silence."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {quote(key)} is given twice")
    return fields


def one_message(message: str) -> WrapValidator:
    """Give a union one error message, where pydantic would give one for each alternative."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(message) from None

    return WrapValidator(validate)


def about(description: str, default: object = ...) -> Any:
    """Declare a field with its sentence for the manual. Without a default it is required."""
    return Field(default, description=description)


Id = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH), AfterValidator(_printable)]
Note = Annotated[str, Field(max_length=limits.NOTE_LENGTH)]
Functions = Annotated[list[Id], Field(min_length=1, max_length=limits.CHAIN_LENGTH)]
Milliseconds = Annotated[float, Field(ge=0, le=limits.LATENCY_MS)]
Bound = Annotated[float, Field(gt=0, le=limits.LATENCY_MS)]
Bandwidth = Annotated[float, Field(ge=0, le=limits.BANDWIDTH)]
ChainBandwidth = Annotated[
    Bandwidth | list[Bandwidth],
    one_message(f"should be a number from 0 to {limits.BANDWIDTH}, or a list of such numbers"),
]
Time = Annotated[
    float,
    Field(ge=0, le=limits.TIME_SECONDS),
    BeforeValidator(in_seconds, json_schema_input_type=float | str),
]


def per_virtual_link(kbps: float | list[float], functions: int) -> tuple[int, ...]:
    """Turn a `ChainBandwidth` into bit/s for each virtual link of a chain."""
    rates = kbps if isinstance(kbps, list) else [kbps] * (functions + 1)
    if len(rates) != functions + 1:
        raise ValueError(
            f"has {len(rates)} numbers, but {functions} functions make"
            f" {functions + 1} virtual links"
        )
    return tuple(round(rate * KBPS) for rate in rates)


def in_kbps(rates: Sequence[int]) -> float | list[float]:
    """The opposite of `per_virtual_link`. It gives one number where that will do."""
    return [rate / KBPS for rate in rates] if len(set(rates)) > 1 else max(rates, default=0) / KBPS


class WholeMessageError(ValueError):
    """An error whose message already names the wrong value, so that nothing is added to it."""


class UnknownKeyError(WholeMessageError):
    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(unknown("key", key, known))
        self.key = key


class StrictModel(BaseModel):
    """A model that refuses unknown keys: a mistyped bound must not turn into no bound."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        if isinstance(data, dict) and not data.keys() <= known.keys():
            data = cls.respelled(data)
            for key in data:
                if key not in known:
                    raise UnknownKeyError(key, known)
        return data

    @classmethod
    def respelled(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Correct the spelling of unknown keys, before they are refused. Files override this."""
        return data


class FieldError(NamedTuple):
    """What is wrong with one value, and where it is in its event or file."""

    location: Location
    problem: str
    stray_key: str | None = None  # an unknown key inside `location`

    def __str__(self) -> str:
        """For example: `links[2].latency_ms: should be a number, not 'fast'`."""
        place = "".join(
            f".{part}" if isinstance(part, str) and is_id(part) else f"[{quote(part)}]"
            for part in self.location
        )
        return f"{place.removeprefix('.')}: {self.problem}" if place else self.problem


def first_error(error: ValidationError, secret_keys: Iterable[str] = ()) -> FieldError:
    details = error.errors(include_url=False)[0]
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, ValueError):
        problem = str(cause)
    else:
        words = _PLAIN_WORDS.get(details["type"], details["msg"])
        problem = re.sub(r"^(Input|String|List|Dictionary) | after validation", "", words)
    if (
        not isinstance(cause, WholeMessageError)
        and not isinstance(details["input"], dict | list)
        and set(details["loc"]).isdisjoint(secret_keys)
    ):
        problem += f", not {quote(details['input'])}"
    return FieldError(
        details["loc"], problem, cause.key if isinstance(cause, UnknownKeyError) else None
    )
