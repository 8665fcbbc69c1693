"""Finds policies, node models and sinks through entry points, the built-in ones included."""

import logging
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.model import Node, NodeModel, sharing
from orchestrator.model.units import UNBOUNDED
from orchestrator.policies import Policy

GROUPS = {"policy": "sfcd.policies", "node model": "sfcd.node_models", "sink": "sfcd.sinks"}
DEFAULT_POLICY = "hca-online"


def installed(kind: str) -> list[EntryPoint]:
    return sorted(
        entry_points(group=GROUPS[kind]), key=lambda entry: (entry.name, package_of(entry))
    )


def package_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else "?"


def load(kind: str, entry: EntryPoint) -> Any:
    """Import one plugin. Others are not imported, so a broken one does no harm until it is used."""
    try:
        plugin = entry.load()
        if not callable(plugin):
            raise TypeError(f"{entry.value} is not callable")
    except (Exception, SystemExit) as error:
        raise SfcdError(
            f"the {kind} {quote(entry.name)} of {package_of(entry)} failed to load:"
            f" {type(error).__name__}: {error}"
        ) from None
    return plugin


@cache
def named(kind: str, name: str) -> Any:
    """Load the plugin of this kind and name. If sfcd has one of that name, it wins."""
    entries = installed(kind)
    found = [entry for entry in entries if entry.name == name]
    found = [entry for entry in found if package_of(entry) == "sfcd"] or found
    if not found:
        raise SfcdError(unknown(kind, name, (entry.name for entry in entries)))
    if len(found) > 1:
        packages = " and ".join(map(package_of, found))
        raise SfcdError(f"both {packages} bring a {kind} {quote(name)}; uninstall one")
    return load(kind, found[0])


def policy_named(name: str) -> Policy:
    return cast(Policy, named("policy", name))


@cache
def node_model_named(name: str) -> NodeModel:
    model: NodeModel = named("node model", name)
    if model is sharing:
        return model

    logged: set[type[Exception]] = set()

    def checked(node: Node, instances: Mapping[str, int]) -> Mapping[str, int]:
        """Call the plugin's model. If it fails, give a latency that is over every bound."""
        try:
            latency = model(node, dict(instances))
            return {function: max(round(latency[function]), 0) for function in instances}
        except Exception as error:
            if type(error) not in logged:  # One decision may call the model thousands of times.
                logged.add(type(error))
                message = "the node model %s failed on node %s, which then counts as too slow"
                logging.getLogger("sfcd").error(message, quote(name), quote(node.id), exc_info=True)
            return dict.fromkeys(instances, UNBOUNDED + 1)

    return checked
