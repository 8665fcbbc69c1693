"""The daemon's settings as flags, so that the two lists cannot drift apart."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from orchestrator.service.settings import Settings, flag_of


def add_setting_flags(parser: ArgumentParser, keys: Iterable[str] = Settings.model_fields) -> None:
    for key in keys:
        field = Settings.model_fields[key]
        has_default = not field.is_required() and field.default is not None
        default = f" (default: {field.default})" if has_default else ""
        parser.add_argument(flag_of(key), default=SUPPRESS, help=f"{field.description}{default}")


def given_settings(args: Namespace) -> dict[str, Any]:
    return {key: value for key, value in vars(args).items() if key in Settings.model_fields}
