"""Makes flags from the settings' fields, and reads the settings back from parsed flags."""

import re
from argparse import SUPPRESS, ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic_core import PydanticUndefined

from orchestrator.errors import SfcdError
from orchestrator.protocol.topics import Topics
from orchestrator.settings.base import flag_of
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.daemon import EmbeddedSettings, HttpSettings, Settings
from orchestrator.settings.sources import Kind, load_settings
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.addresses import LOOPBACK, Address


def help_of(key: str) -> str:
    """Return a setting's description for argparse, without its links into the manual."""
    description = Settings.model_fields[key].description or ""
    return re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", description).replace("%", "%%")


def add_setting_flags(
    parser: _ActionsContainer, keys: Iterable[str], *, with_file: bool = True
) -> None:
    if with_file:
        parser.add_argument("--config", metavar="FILE", help="a settings file, in YAML or JSON")
    for key in keys:
        field = Settings.model_fields[key]
        has_default = field.default not in (None, False, PydanticUndefined)
        options: dict[str, Any] = {"action": "store_true"} if field.annotation is bool else {}
        text = help_of(key) + (f" (default: {field.default})" if has_default else "")
        parser.add_argument(flag_of(key), default=SUPPRESS, help=text, **options)


def given_settings(args: Namespace) -> dict[str, Any]:
    return {key: value for key, value in vars(args).items() if key in Settings.model_fields}


def settings_from(
    args: Namespace, kind: type[Kind], defaults: Mapping[str, Any] | None = None
) -> Kind:
    return load_settings(kind, given_settings(args), args.config, defaults=defaults)


def broker_from(args: Namespace, *, or_embedded: bool = False) -> tuple[BrokerAccess, Topics]:
    """Where no broker is set, `or_embedded` or a settings file means the daemon's embedded one."""
    port = settings_from(args, EmbeddedSettings).embedded_port if or_embedded or args.config else 0
    default = (
        {"broker": f"mqtt://{LOOPBACK}:{port}"} if port else None
    )  # With 0 it may be anywhere.
    settings = settings_from(args, BrokerSettings, default)
    if (access := settings.broker_access()) is None:
        raise SfcdError("give --broker, SFCD_BROKER or `broker` in the settings file")
    return access, Topics(settings.prefix)


def add_daemon_flags(parser: ArgumentParser) -> None:
    add_setting_flags(parser, ["http"])
    parser.add_argument("--json", action="store_true", help="print the daemon's answer as JSON")


def daemon_from(args: Namespace) -> Address:
    return settings_from(args, HttpSettings).http
