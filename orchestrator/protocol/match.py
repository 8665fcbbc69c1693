"""Which packets belong to a chain. sfcd only checks this, and passes it on to controllers."""

from contextlib import suppress
from ipaddress import ip_network
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from orchestrator.protocol.fields import StrictModel, one_message

_WITH_PORTS = ("tcp", "udp", "sctp", 6, 17, 132)


def _prefix(text: str) -> str:
    with suppress(ValueError):
        if "%" not in text:  # A zone means nothing on another machine.
            return str(ip_network(text))
    raise ValueError("should be an IPv4 or IPv6 address, or a prefix with no host bits set")


Prefix = Annotated[str, Field(max_length=49), AfterValidator(_prefix)]
Port = Annotated[int, Field(ge=0, le=65535)]
IpProtocol = Annotated[
    Literal["tcp", "udp", "icmp", "sctp"] | Annotated[int, Field(ge=0, le=255)],
    BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value),
    one_message("should be tcp, udp, icmp, sctp or a number up to 255"),
]


class Match(StrictModel):
    model_config = ConfigDict(strict=True)

    src_ip: Prefix | None = None
    dst_ip: Prefix | None = None
    protocol: IpProtocol | None = None
    src_port: Port | None = None
    dst_port: Port | None = None

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> Self:
        if (self.src_port, self.dst_port) != (None, None) and self.protocol not in _WITH_PORTS:
            raise ValueError("a port needs the protocol tcp, udp or sctp")
        return self

    @model_validator(mode="after")
    def _one_ip_version(self) -> Self:
        if self.src_ip and self.dst_ip and (":" in self.src_ip) != (":" in self.dst_ip):
            raise ValueError("src_ip and dst_ip should be both IPv4 or both IPv6")
        return self
