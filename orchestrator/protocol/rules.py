"""Labels and a chain's rules, as events, files, flags and cells give them."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from orchestrator.model import NO_RULES, Apart, ChainRules, Requirement
from orchestrator.model.chain_rules import BY_NODE
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Id, StrictModel, about, one_message, unique_keys

_TOPIC_KEYS = {"require_by_function": "require_by_vnf"}
_PAIR_STARTS = re.compile(r"(?:^|[\s,;])([^\s,;=]+)\s*=")


def _as_text(value: object) -> object:
    """In a file every value is text, so `rack: 3` and `{"rack": 3}` must mean the same."""
    return json.dumps(value) if isinstance(value, int | float) else value


LabelValue = Annotated[Id, BeforeValidator(_as_text, json_schema_input_type=str | float | bool)]
Labels = Annotated[dict[Id, LabelValue | None], Field(max_length=limits.LABELS)]
"""Null takes a label off."""
Selector = Annotated[dict[Id, LabelValue], Field(min_length=1, max_length=limits.LABELS)]
Require = Annotated[
    dict[
        Id,
        Annotated[
            LabelValue | Annotated[list[LabelValue], Field(min_length=1)],
            one_message("should be a label's value, or a list of them"),
        ],
    ],
    Field(max_length=limits.LABELS),
]
Share = Annotated[float, Field(gt=0, le=1)]


class Grouping(StrictModel):
    group: LabelValue
    by: Annotated[
        Id | Annotated[list[Id], Field(min_length=1, max_length=limits.LABELS)],
        one_message("should be `node`, `route` or a label, or a list of those"),
    ] = BY_NODE

    def as_rule(self) -> Apart:
        by = tuple(dict.fromkeys([self.by] if isinstance(self.by, str) else self.by))
        return Apart(self.group, by if by[1:] else by[0])


class ServiceRules(StrictModel):
    """The rules that both a service and an arrival may have."""

    require: Require | None = about(
        "The labels that the chain's hosts must have, each with one value or a list.", None
    )
    max_hops: Annotated[int, Field(ge=0, le=limits.USERS)] | None = about(
        "The most links that the chain's whole route may cross.", None
    )
    priority: Annotated[int, Field(ge=-limits.PRIORITY, le=limits.PRIORITY)] | None = about(
        "A higher priority gets room first and loses it last. The default is 0.", None
    )
    fail_open: bool | None = about(
        "While the chain is not carried, let its packets fall to a wider match, even if the"
        " controller has `fail_closed`.",
        None,
    )


def requirement_of(require: Mapping[str, str | list[str]]) -> Requirement:
    return {
        label: (values,) if isinstance(values, str) else tuple(dict.fromkeys(values))
        for label, values in require.items()
    }


def keys_of_rules(rules: ChainRules) -> dict[str, Any]:
    """Return the rules that are set, under the keys that a chain's topic has."""
    keys = rules._asdict() | {
        "require": dict(rules.require),
        "require_by_function": dict(rules.require_by_function),
        "apart": rules.apart and rules.apart.as_given(),
    }
    return {
        _TOPIC_KEYS.get(name, name): value
        for name, value in keys.items()
        if value != getattr(NO_RULES, name) and name != "own_require"
    }


def pairs_in(text: str) -> object:
    """Parse `site=east|west tier=1` or JSON. Other text is returned, for a decision to refuse."""
    with suppress(ValueError, RecursionError):
        if text.lstrip().startswith("{"):
            return json.loads(text, object_pairs_hook=unique_keys)
        before, *parts = _PAIR_STARTS.split(text)
        if parts and not before.strip():
            return unique_keys(list(zip(parts[::2], map(values_in, parts[1::2]), strict=True)))
    return text


def grouping_in(text: str) -> object:
    """Parse an `apart` rule: either pairs, as `pairs_in` takes them, or a group's name alone."""
    return pairs_in(text) if {*"={"} & {*text} else {"group": text}


def values_in(text: str) -> str | list[str] | None:
    values = [value.strip() for value in re.split("[|,]", text.strip(" ,;"))]
    return values if values[1:] else values[0] or None
