"""How each field of an event is written as text, in a flag or in a table's cell.

The form follows from the field's type, so a new field gets its flag and its column by itself.
"""

from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Annotated, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from orchestrator.protocol.events import EVENT_TYPES


class Form(Enum):
    TEXT = auto()
    TRUTH = auto()
    WHOLE = auto()
    NUMBER = auto()
    NUMBERS = auto()  # one number, or a list
    NAMES = auto()  # a list
    PAIRS = auto()  # key=value, or JSON
    EVENTS = auto()  # a list, in JSON


class EventField(NamedTuple):
    form: Form
    description: str
    types: tuple[str, ...]  # of the events that have it


def form_of(annotation: object) -> Form:
    parts = set(_parts(annotation))
    if list in parts:
        return Form.NUMBERS if float in parts else Form.NAMES if str in parts else Form.EVENTS
    forms = {dict: Form.PAIRS, bool: Form.TRUTH, float: Form.NUMBER, int: Form.WHOLE}
    return next((form for part, form in forms.items() if part in parts), Form.TEXT)


def _parts(annotation: object) -> Iterator[object]:
    """Yield the plain types of which a type is built. A model counts as a `dict`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is dict or (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        yield dict
    elif origin is not Literal:
        yield origin or annotation
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _parts(argument)


def _event_fields() -> dict[str, EventField]:
    found: dict[str, EventField] = {}
    for kind, model in EVENT_TYPES.items():
        for name, field in sorted(model.model_fields.items(), key=lambda x: not x[1].is_required()):
            first = found.get(name) or EventField(
                form_of(field.annotation), field.description or "", ()
            )
            found[name] = first._replace(types=(*first.types, kind))
    return found


EVENT_FIELDS: Mapping[str, EventField] = _event_fields()
