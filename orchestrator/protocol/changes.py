"""A change of the configuration: what `sfcd apply` sends, and the receipt that it gets."""

from typing import Any, Literal

from pydantic import ConfigDict
from typing_extensions import TypedDict

from orchestrator.protocol.fields import Note, StrictModel


class Application(StrictModel):
    """A request to change the configuration. A part that it leaves out stays as it is."""

    model_config = ConfigDict(strict=True)

    topology: dict[str, Any] | None = None  # as the file would have it
    catalogue: dict[str, Any] | None = None
    version: int | None = None  # an earlier version to go back to
    dry_run: bool = False
    force: bool = False
    by: Note | None = None
    comment: Note | None = None


class Difference(TypedDict):
    added: list[str]
    removed: list[str]
    changed: dict[str, dict[str, tuple[Any, Any]]]  # by name and key: before and after


class Impact(TypedDict):
    """The ids of the chains that a change affects. Each chain is in one list at most."""

    rerouted: list[str]
    moved: list[str]
    restored: list[str]
    degraded: list[str]
    stranded: list[str]


class Preview(TypedDict):
    difference: dict[str, Difference]  # network, nodes, links, functions and services
    chains: Impact
    breaking_rules: list[str]  # chains that would stay where a new label or key forbids them
    outdated: int  # chains that would be on an older catalogue
    over_quota: list[str]  # tenants whose live chains would be over their quota
    objection: str | None


class ChangeReceipt(Preview):
    status: Literal["applied", "unchanged", "refused", "planned"]
    version: int  # the version in force now
    seq: int | None  # the seq of the decision, if the topology changed
