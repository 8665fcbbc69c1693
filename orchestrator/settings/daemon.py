"""`Settings`, which is all that the daemon takes: the other groups, and its own settings."""

import shlex
import socket
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_settings import NoDecode

from orchestrator.errors import SfcdError
from orchestrator.formats.remote import is_url
from orchestrator.formats.topology import name_of
from orchestrator.settings.base import Seconds, SettingsGroup
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.engine import EngineSettings
from orchestrator.settings.files import FileSettings
from orchestrator.settings.hours import Hours
from orchestrator.store import POSTGRES_SCHEMES
from orchestrator.store.change_log import DEFAULT_DAYS
from orchestrator.store.journal import DEFAULT_HISTORY
from orchestrator.transport.addresses import LOOPBACK, MQTT_PORT, Address, listening_address

SECRET_KEYS = ("broker", "broker_password", "state", "sinks", "topology", "nodes")
"""The settings whose values may hold a password, and so are never quoted in an error."""
PATH_KEYS = (
    "topology",
    "nodes",
    "overlay",
    "topology_login_file",
    "catalogue",
    "state",
    "broker_ca",
    "broker_cert",
    "broker_key",
    "broker_password_file",
)
"""The settings that name files. In a settings file, they are relative to that file."""


def _sinks(value: object) -> object:
    """Parse `NAME KEY=VALUE ... NAME ...`. A settings file may give a mapping instead."""
    if not isinstance(value, str):
        return {k: v or {} for k, v in value.items()} if isinstance(value, dict) else value
    sinks: dict[str, dict[str, str]] = {}
    for word in shlex.split(value):
        key, equals, text = word.partition("=")
        if (equals and not sinks) or (not equals and key in sinks):
            raise ValueError("should be NAME KEY=VALUE ..., with each sink named once")
        if equals:
            sinks[next(reversed(sinks))][key] = text
        else:
            sinks[key] = {}
    return sinks


def _store(text: str) -> str:
    if not text or ("://" in text and not text.startswith(POSTGRES_SCHEMES)):
        raise ValueError("should be a directory or a postgresql:// URL")
    return text


def _lower(text: object) -> object:
    return text.lower() if isinstance(text, str) else text


class StoreSettings(SettingsGroup):
    state: Annotated[str, AfterValidator(_store)] = Field(
        description="Where the [journal](reliability.md) is kept: a directory, which the daemon "
        "creates if it is absent, or a `postgresql://` URL.",
        repr=False,
    )


class HttpSettings(SettingsGroup):
    http: Annotated[
        Address, NoDecode, BeforeValidator(lambda text: listening_address(str(text)))
    ] = Field(
        Address(LOOPBACK, 9732),
        description="The `HOST:PORT` at which the daemon serves its page, [metrics and health "
        "checks](monitoring.md). A port alone means loopback.",
    )


class EmbeddedSettings(SettingsGroup):
    embedded_port: int = Field(
        MQTT_PORT,
        ge=0,
        lt=2**16,
        description="The loopback port of the embedded broker, which runs when `--broker` is not "
        "given.",
    )


class Settings(
    EngineSettings, FileSettings, HttpSettings, EmbeddedSettings, BrokerSettings, StoreSettings
):
    """Every setting of the daemon."""

    consolidate_every: Seconds = Field(
        0,
        description="The time, in seconds, between [consolidation](policies.md#consolidation) "
        "passes. With 0 there are none, since a move disturbs traffic.",
    )
    consolidate_hours: Annotated[Hours | None, NoDecode, BeforeValidator(Hours.parse)] = Field(
        None,
        description="The local times of day at which `--consolidate-every` applies, as in "
        "`22:00-05:00,12:00-13:00`. Without it, passes run all day.",
    )
    reload_guard: Annotated[float, Field(ge=0, le=100)] | None = Field(
        None,
        description="[Refuse changed files](changes.md#versions) that would degrade or strand "
        "more than this percentage of the placed chains. Without it, any change is "
        "accepted.",
    )
    learn: bool = Field(
        False,
        description="[Correct the model](measuring.md#4-let-sfcd-correct-it) of nodes and links "
        "from the readings. Without it, the daemon only shows the differences.",
    )
    reading_noise_ms: float = Field(
        2,
        ge=0.001,
        le=1000,
        description="The error, in ms, that the readings may have. A node or link that differs from"
        " its model by no more than this is left alone.",
    )
    reading_max_age: float = Field(
        60,
        ge=0.1,
        allow_inf_nan=False,
        description="The time, in seconds, after its last [reading](measuring.md) at which a chain "
        "counts as unmeasured again.",
    )
    sinks: Annotated[dict[str, dict[str, str]], NoDecode, BeforeValidator(_sinks)] = Field(
        default_factory=dict,
        description="The [sinks](plugins.md#sinks) that also get every decision, each written as "
        "`NAME KEY=VALUE ...`.",
        repr=False,
    )
    history: int = Field(
        DEFAULT_HISTORY,
        ge=1,
        description="How many events the journal keeps before it compacts them.",
    )
    report_days: int = Field(
        DEFAULT_DAYS,
        ge=1,
        le=100_000,
        description="For how many days the store keeps what a [report](report.md) needs.",
    )
    metrics_detail: Annotated[Literal["full", "summary"], BeforeValidator(_lower)] = Field(
        "full",
        description="With `full`, the [metrics](monitoring.md#large-networks) have series for "
        "every node and link. With `summary`, they have only totals, distributions and the "
        "fullest nodes and links.",
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        Field(
            "info",
            description="The least severe messages that are logged: `debug`, `info`, `warning` or "
            "`error`.",
        )
    )
    log_format: Annotated[Literal["auto", "console", "json"], BeforeValidator(_lower)] = Field(
        "auto",
        description="The format of the log: `console`, `json`, or `auto`, which is `console` on a"
        " terminal and `json` elsewhere.",
    )

    def check_timer(self) -> None:
        if self.consolidate_hours and not self.consolidate_every:
            raise SfcdError("--consolidate-hours needs --consolidate-every")

    def source_of_files(self) -> str:
        """Identify this machine's copy of the topology, for daemons that share a store."""
        if not self.state.startswith(POSTGRES_SCHEMES):
            return ""
        source = name_of(self.topology) if is_url(self.topology) else Path(self.topology).absolute()
        return f"{socket.gethostname()}:{source}"
