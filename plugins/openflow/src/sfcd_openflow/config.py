"""The configuration file: where sfcd's nodes, links and functions are on the switches."""

import re
from pathlib import Path
from typing import Annotated, Self

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

Port = Annotated[int, Field(ge=1, le=0xFFFFFF00)]
TcpPort = Annotated[int, Field(ge=1, le=65535)]


class ConfigError(Exception):
    pass


def _datapath_id(text: object) -> object:
    """Switches print theirs as 16 hexadecimal digits."""
    is_hexadecimal = isinstance(text, str) and re.fullmatch(r"0x\w+|\w{16}", text)
    return int(str(text), 16) if is_hexadecimal else text


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Host(_Section):
    port: Port
    mac: Annotated[str, Field(pattern=r"^(?i:[0-9a-f]{2}(:[0-9a-f]{2}){5})$")] | None = None


class Function(_Section):
    """A bump in the wire, by the switch's ports."""

    to: Port
    back: Port


class Switch(_Section):
    dpid: Annotated[int, BeforeValidator(_datapath_id), Field(ge=0, lt=2**64)]
    host: Host | None = None
    links: dict[str, Port] = Field(default_factory=dict)
    vnfs: dict[str, Function] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _each_port_once(self) -> Self:
        ports = [*self.links.values(), *(p for f in self.vnfs.values() for p in {f.to, f.back})]
        ports += [self.host.port] if self.host else []
        if twice := {port for port in ports if ports.count(port) > 1}:
            raise ValueError(f"port {min(twice)} has two uses")
        return self


class Broker(_Section):
    host: str = "127.0.0.1"
    port: TcpPort = 1883
    prefix: str = "sfc"
    user: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca or self.cert) and not self.tls:
            raise ValueError("`ca` and `cert` need `tls: true`")
        return self


class Listen(_Section):
    host: str = "127.0.0.1"
    port: TcpPort = 6653


class Config(_Section):
    broker: Broker = Broker()
    listen: Listen = Listen()
    priority: Annotated[int, Field(ge=0, le=65000)] = 40000
    grace_seconds: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 10
    nodes: dict[str, Switch]

    @property
    def first_grace_seconds(self) -> float:
        """Switches that have been without a controller back off: Open vSwitch for up to 8 s."""
        return max(self.grace_seconds, 10)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len({switch.dpid for switch in self.nodes.values()}) < len(self.nodes):
            raise ValueError("two nodes have the same dpid")
        for name, switch in self.nodes.items():
            for far in switch.links:
                if far not in self.nodes or name not in self.nodes[far].links:
                    raise ValueError(f"{name!r} has a port to {far!r}, which has none back")
        return self


def load_config(path: Path) -> Config:
    try:
        # BaseLoader keeps each scalar as text, so the node NO is not false, nor a MAC a number.
        return Config.model_validate(yaml.load(path.read_bytes(), yaml.BaseLoader))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ConfigError(f"{place}: {getattr(error, 'problem', 'not UTF-8 text')}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        parts = path, ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise ConfigError(": ".join(str(part) for part in parts if part)) from None
