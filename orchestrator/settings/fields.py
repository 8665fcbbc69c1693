"""Every setting, with its type, default and help. Each is a flag, a variable and a file's key."""

import shlex
import socket
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, NoDecode, PydanticBaseSettingsSource, SettingsConfigDict

from orchestrator.engine import MoveBudget, Setup
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.networks.assumptions import PAPER_HARDWARE, Assumptions
from orchestrator.formats.remote import is_url
from orchestrator.formats.text import Warn, check_encoding, read_text
from orchestrator.formats.topology import load_topology, name_of
from orchestrator.model import Configuration, PlacementOptions
from orchestrator.model.options import MAX_DETOUR
from orchestrator.protocol import limits
from orchestrator.protocol.fields import WholeMessageError
from orchestrator.protocol.topics import DEFAULT_PREFIX, check_prefix
from orchestrator.registry import DEFAULT_POLICY, node_model_named, policy_named
from orchestrator.settings.hours import Hours
from orchestrator.store import POSTGRES_SCHEMES
from orchestrator.store.journal import DEFAULT_HISTORY
from orchestrator.transport.access import BrokerAccess, BrokerUrl, tls_context
from orchestrator.transport.addresses import LOOPBACK, MQTT_PORT, Address, listening_address

_VARIABLE_PREFIX = "SFCD_"
_TLS_KEYS = ("broker_ca", "broker_cert", "broker_key", "broker_insecure")
_LOGIN_KEYS = ("broker_user", "broker_password", "broker_password_file")
SECRET_KEYS = ("broker", "broker_password", "state", "sinks", "topology", "nodes")
_BESIDE_TOPOLOGY = ("nodes", "overlay", "topology_login_file")
PATH_KEYS = (
    "topology",
    *_BESIDE_TOPOLOGY,
    "catalogue",
    "state",
    *_TLS_KEYS[:3],
    "broker_password_file",
)


def flag_of(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def variable_of(key: str) -> str:
    return _VARIABLE_PREFIX + key.upper()


def _known_policy(name: str) -> str:
    try:
        policy_named(name)
    except SfcdError as error:
        raise WholeMessageError(str(error)) from None
    return name


def _sinks(value: object) -> object:
    """`NAME KEY=VALUE ... NAME ...` in a flag or variable; a file may also nest them."""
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


Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Sourced(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_VARIABLE_PREFIX,
        env_ignore_empty=True,
        frozen=True,
        validate_default=False,
        defer_build=True,
    )

    prefix: Annotated[str, Field(max_length=limits.ID_LENGTH), AfterValidator(check_prefix)] = (
        Field(DEFAULT_PREFIX, description="the start of every topic")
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


class StoreSettings(Sourced):
    state: Annotated[str, AfterValidator(_store)] = Field(
        description="the journal: a directory, or a postgresql:// URL", repr=False
    )


class BrokerSettings(Sourced):
    broker: Annotated[BrokerUrl | None, NoDecode, BeforeValidator(BrokerUrl.parse)] = Field(
        None, description="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
    )
    broker_user: str | None = Field(None, description="the user name at the broker")
    broker_password: SecretStr | None = Field(
        None, description="its password; other users of this machine can read a flag"
    )
    broker_password_file: Path | None = Field(None, description="a file that holds the password")
    broker_ca: Path | None = Field(None, description="the CA to trust instead of the system's")
    broker_cert: Path | None = Field(None, description="a client certificate")
    broker_key: Path | None = Field(None, description="its key, if that is another file")
    broker_insecure: bool = Field(False, description="do not verify the broker's certificate")

    def broker_access(self) -> BrokerAccess | None:
        """Reads the files that it needs. A setting that would have no effect is an error."""
        url, user = self.broker, self.broker_user or (self.broker and self.broker.user)
        for keys, needed, is_there in (
            (_TLS_KEYS, "an mqtts:// broker", url and url.secure),
            (_LOGIN_KEYS, flag_of("broker"), url),
            (_LOGIN_KEYS, flag_of("broker_user"), user),
            (("broker_key",), flag_of("broker_cert"), self.broker_cert),
        ):
            if not is_there and (key := next((k for k in keys if getattr(self, k)), None)):
                raise SfcdError(f"{flag_of(key)} needs {needed}")
        if url is None:
            return None
        files, verify = (
            (self.broker_ca, self.broker_cert, self.broker_key),
            not self.broker_insecure,
        )
        tls = tls_context(*files, verify=verify) if url.secure else None
        return BrokerAccess(url.address, tls, user or None, self._password() or url.password)

    def _password(self) -> str | None:
        if self.broker_password and self.broker_password_file:
            raise SfcdError("give --broker-password or --broker-password-file, not both")
        if self.broker_password_file:
            return read_text(self.broker_password_file, limits.PAYLOAD_BYTES - 1).rstrip("\r\n")
        return self.broker_password.get_secret_value() if self.broker_password else None


class HttpSettings(Sourced):
    http: Annotated[
        Address, NoDecode, BeforeValidator(lambda text: listening_address(str(text)))
    ] = Field(Address(LOOPBACK, 9732), description="HOST:PORT of the daemon's page and metrics")


Amount = Annotated[float, Field(ge=0, le=limits.CORES)]


def _hardware(key: str, what: str) -> Any:
    return Field(None, description=f"{what} (default: the paper's {PAPER_HARDWARE[key]:g})")


class AssumptionSettings(Sourced):
    nodes: str | None = Field(
        None,
        description="a table of nodes, or a controller's devices, beside the links",
        repr=False,
    )
    overlay: Path | None = Field(
        None, description="a file of sfcd's own to lay over it: cores, labels, costs, delays"
    )
    network: str | None = Field(None, description="which network or sheet, if it has several")
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = Field(
        None, description="the code page of files that are not Unicode (default: Windows-1252)"
    )
    topology_login_file: Path | None = Field(
        None, description="a file that holds USER:PASSWORD for the topology's URL"
    )
    topology_timeout: float = Field(
        Assumptions.topology_timeout, gt=0, le=3600, description="seconds for fetching that URL"
    )
    default_latency_ms: Amount | None = Field(None, description="for links with nothing to go on")
    km_per_ms: float = Field(
        Assumptions.km_per_ms, ge=1, allow_inf_nan=False, description="turns distances into delays"
    )
    cores: Amount | None = _hardware("cores", "of a node")
    context_switch_ms: Amount | None = _hardware("context_switch_ms", "for each process on a node")
    context_switch_cores: Amount | None = _hardware("context_switch_cores", "likewise")
    upscaling_ms: Amount | None = _hardware("upscaling_ms", "for each process of an instance")
    upscaling_cores: Amount | None = _hardware("upscaling_cores", "likewise")
    node_model: str = Field(Assumptions.node_model, description="sharing, utilisation or a plugin")

    def assumptions(self) -> Assumptions:
        hardware = self.model_dump(include=set(PAPER_HARDWARE), exclude_none=True)
        others = {key: getattr(self, key) for key in ASSUMPTION_KEYS if key not in PAPER_HARDWARE}
        return Assumptions(hardware=hardware, **others)


ASSUMPTION_KEYS = [key for key in AssumptionSettings.model_fields if key != "prefix"]


class FileSettings(AssumptionSettings):
    topology: str = Field(
        description="the network: a file, a controller's URL, `internet2` or topohub:NAME",
        repr=False,
    )
    catalogue: Path | None = Field(
        None, description="a file of functions and services beyond the paper's"
    )

    def read_files(self, warn: Warn) -> Configuration:
        topology = load_topology(self.topology, self.assumptions(), warn)
        return Configuration(topology, load_catalogue(self.catalogue, warn, self.encoding))


class EngineSettings(Sourced):
    policy: Annotated[str, AfterValidator(_known_policy)] = Field(
        DEFAULT_POLICY, description="how chains are placed: hca, hca-online or a plugin"
    )
    moves_per_hour: int = Field(
        MoveBudget.moves_per_hour, ge=0, description="the most that consolidation may make"
    )
    cool_down: Seconds = Field(
        MoveBudget.cool_down, description="seconds before consolidation moves a chain again"
    )
    max_detour: int = Field(
        MAX_DETOUR,
        ge=0,
        description="links over the direct route; more only if the chain would be refused",
    )
    latency_margin: float = Field(
        0, ge=0, lt=100, description="the percentage of each bound that only repairs may use"
    )
    preemption: bool = Field(False, description="let an arrival displace chains of lower priority")

    def setup(self) -> Setup:
        move_budget = MoveBudget(self.moves_per_hour, self.cool_down)
        detour = None if self.policy == "hca" else self.max_detour  # The paper has no limit.
        options = PlacementOptions(detour, self.latency_margin, self.preemption)
        return Setup(policy_named(self.policy), node_model_named, move_budget, options)


ENGINE_KEYS = [key for key in EngineSettings.model_fields if key != "prefix"]


class Settings(EngineSettings, FileSettings, HttpSettings, BrokerSettings, StoreSettings):
    """The daemon's."""

    consolidate_every: Seconds = Field(
        0, description="seconds between consolidation passes; 0 is never"
    )
    consolidate_hours: Annotated[Hours | None, NoDecode, BeforeValidator(Hours.parse)] = Field(
        None, description="the local times at which that timer runs, as in 22:00-05:00"
    )
    reload_guard: Annotated[float, Field(ge=0, le=100)] | None = Field(
        None, description="refuse files that would degrade or strand over this percentage of chains"
    )
    sinks: Annotated[dict[str, dict[str, str]], NoDecode, BeforeValidator(_sinks)] = Field(
        default_factory=dict,
        description="what else gets decisions: 'NAME KEY=VALUE ...'",
        repr=False,
    )
    history: int = Field(DEFAULT_HISTORY, ge=1, description="events kept before compaction")
    embedded_port: int = Field(
        MQTT_PORT, ge=0, lt=2**16, description="without --broker, the embedded one's loopback port"
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        Field("info", description="debug, info, warning or error")
    )
    log_format: Annotated[Literal["auto", "console", "json"], BeforeValidator(_lower)] = Field(
        "auto", description="console, json, or auto for console on a terminal"
    )

    def check_timer(self) -> None:
        if self.consolidate_hours and not self.consolidate_every:
            raise SfcdError("--consolidate-hours needs --consolidate-every")

    def source_of_files(self) -> str:
        """Which copy of them this is, where several daemons may each have one."""
        if not self.state.startswith(POSTGRES_SCHEMES):
            return ""
        source = name_of(self.topology) if is_url(self.topology) else Path(self.topology).absolute()
        return f"{socket.gethostname()}:{source}"
