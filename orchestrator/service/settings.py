"""The daemon's settings: flags, over `SFCD_*` variables, over a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from orchestrator.engine import Restraint
from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.documents import Document, read_document
from orchestrator.formats.topology import BUILT_IN
from orchestrator.policies import DEFAULT_POLICY, POLICIES
from orchestrator.protocol import limits
from orchestrator.protocol.fields import first_fault
from orchestrator.protocol.topics import DEFAULT_PREFIX, check_prefix
from orchestrator.service.addresses import (
    LOOPBACK,
    MQTT_PORT,
    Address,
    broker_address,
    listening_address,
)

_VARIABLE_PREFIX = "SFCD_"
_FILE_KEY = "config"
_PATH_KEYS = ("topology", "catalogue", "state")


def _known_policy(name: str) -> str:
    if name not in POLICIES:
        raise ValueError(f"should be one of {', '.join(POLICIES)}")
    return name


def _directory(text: object) -> object:
    if "://" in str(text) or not str(text):
        raise ValueError("should be a directory")
    return text


def _lower(text: object) -> object:
    return text.lower() if isinstance(text, str) else text


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_VARIABLE_PREFIX, env_ignore_empty=True, frozen=True, validate_default=False
    )

    topology: str = Field(description="the network: a JSON or YAML file, or `internet2`")
    state: Annotated[Path, BeforeValidator(_directory)] = Field(
        description="the directory of the journal, created if absent"
    )
    catalogue: Path | None = Field(
        None, description="a file of functions and services beyond the paper's"
    )
    policy: Annotated[str, AfterValidator(_known_policy)] = Field(
        DEFAULT_POLICY, description=f"how chains are placed: {', '.join(POLICIES)}"
    )
    consolidate_every: float = Field(
        0, ge=0, allow_inf_nan=False, description="seconds between consolidation passes; 0 is never"
    )
    moves_per_hour: int = Field(
        Restraint.moves_per_hour, ge=0, description="the most that consolidation may make"
    )
    cool_down: float = Field(
        Restraint.cool_down,
        ge=0,
        allow_inf_nan=False,
        description="seconds before consolidation moves a chain again",
    )
    broker: Annotated[
        Address | None, NoDecode, BeforeValidator(lambda url: broker_address(str(url)))
    ] = Field(None, description="mqtt://HOST:PORT; without it, a broker is embedded on loopback")
    embedded_port: int = Field(
        MQTT_PORT, ge=0, lt=2**16, description="the embedded broker's port; 0 takes a free one"
    )
    prefix: Annotated[str, Field(max_length=limits.ID_LENGTH), AfterValidator(check_prefix)] = (
        Field(DEFAULT_PREFIX, description="the first level of every topic")
    )
    http: Annotated[
        Address, NoDecode, BeforeValidator(lambda text: listening_address(str(text)))
    ] = Field(Address(LOOPBACK, 9732), description="HOST:PORT for metrics and health checks")
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        Field("info", description="debug, info, warning or error")
    )
    log_format: Annotated[Literal["auto", "console", "json"], BeforeValidator(_lower)] = Field(
        "auto", description="console, json, or auto for console on a terminal"
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        *_: PydanticBaseSettingsSource,
        **__: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource]:
        # `load_settings` reads the sources one by one, to know which of them is at fault.
        return (init_settings,)


def flag_of(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def variable_of(key: str) -> str:
    return _VARIABLE_PREFIX + key.upper()


def load_settings(
    flags: Mapping[str, Any],
    file: str | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    environment: bool = True,
) -> Settings:
    """Merge the three sources. A fault is reported under the name by which it was given."""
    variables = {}
    if environment:
        _refuse_unknown_variables()
        variables = EnvSettingsSource(Settings)()
        file = file or os.environ.get(variable_of(_FILE_KEY))
    document = read_document(Path(file)) if file else None
    filed = _values_in(document) if document else {}
    try:
        return Settings(**{**(defaults or {}), **filed, **variables, **flags})
    except ValidationError as error:
        location, problem, _ = first_fault(error)
    key = str(location[0])
    if key in flags or key in variables:
        raise SfcdError(f"{flag_of(key) if key in flags else variable_of(key)}: {problem}")
    if document and key in filed:
        raise document.fault((key,), problem)
    raise SfcdError(
        f"{key} is not set; give {flag_of(key)}, {variable_of(key)} or `{key}` in the settings file"
    )


def _refuse_unknown_variables() -> None:
    known = [variable_of(key) for key in (*Settings.model_fields, _FILE_KEY)]
    for name in sorted(os.environ):
        if name.upper().startswith(_VARIABLE_PREFIX) and name.upper() not in known:
            raise SfcdError(unknown("environment variable", name, known))


def _values_in(document: Document) -> dict[str, Any]:
    content = document.content or {}
    if not isinstance(content, dict):
        raise document.fault((), "should hold settings as `key: value`, in YAML or JSON")
    values: dict[str, Any] = {}
    for written, value in content.items():
        key = written.replace("-", "_")
        if key not in Settings.model_fields:
            raise document.fault((), unknown("setting", written, Settings.model_fields), written)
        if key in values:
            raise document.fault((written,), "is given twice")
        is_path = key in _PATH_KEYS and isinstance(value, str) and "://" not in value
        if is_path and value and not (key == "topology" and value in BUILT_IN):
            # Relative to the file, so that it means the same wherever the daemon is started.
            value = str(document.path.parent / os.path.expanduser(value))  # noqa: PTH111
        if value is not None:
            values[key] = value
    return values
