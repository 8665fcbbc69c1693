"""The steps of the log of changes. This is a file format: each step is a JSON list.

    [time, "chain", id, tenant, state]    It arrived, or changed its state or tenant. A state of
                                          null means that it departed.
    [time, "move", id]                    One of its functions moved to another node.
    [time, "mark", id, mark, is_on]       It gained or lost a mark.
    [time, "marks", {mark: [id, ...]}]    These are now all the marks.
    [time, "change", ...]                 Somebody asked for a `Change`, whose fields follow.

A mark is what is known of a chain from outside the model. A chain that is stranded or departs loses
its marks without a step. A snapshot is `{"chains": [[id, tenant, state], ...], "marks": {...}}`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

CHAIN, MOVE, MARK, MARKS, CHANGE = "chain", "move", "mark", "marks", "change"
NOT_INSTALLED, MEASURED, LATE = "not_installed", "measured", "late"  # the marks
HOUR = 3600

Values = Mapping[str, Any]


class Change(NamedTuple):
    """One accepted request. A batch has one for each member."""

    type: str
    by: str | None
    comment: str | None
    chain: str | None = None
    tenants: Sequence[str | None] = ()  # the chain's owner, or its old and its new owner
    old: Values | None = None
    new: Values | None = None
    is_shared: bool = False  # Its `by` and `comment` were written for several tenants' chains.
