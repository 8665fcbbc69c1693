"""Network addresses as users write them."""

import errno
import os
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from orchestrator.errors import SfcdError
from orchestrator.protocol import limits

LOOPBACK = "127.0.0.1"
MQTT_PORT = 1883
LOCAL_BROKER = f"mqtt://{LOOPBACK}:{MQTT_PORT}"

T = TypeVar("T")


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def listening_address(text: str) -> Address:
    """Parse `HOST:PORT`. A missing host means loopback, never every interface."""
    host, _, port = text.removeprefix("http://").removesuffix("/").rpartition(":")
    if not (port.isdecimal() and len(port) <= limits.DIGITS and int(port) < 2**16):
        raise ValueError("should be HOST:PORT, with a port up to 65535")
    return Address(checked_host(host.strip("[]") or LOOPBACK), int(port))


def checked_host(host: str) -> str:
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("should have a valid host name") from None
    if "/" in host or not host.isprintable():
        raise ValueError("should have a valid host name")
    return host


async def listen(
    start: Callable[[Address], Awaitable[T]], address: Address, *, or_any_port: bool, advice: str
) -> T:
    """Start a server on `address`, or, if that is taken and `or_any_port`, on a free port."""
    try:
        return await start(address)
    except OSError as error:
        if or_any_port and error.errno == errno.EADDRINUSE:
            return await start(replace(address, port=0))
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise SfcdError(f"cannot listen on {address}: {cause or error}; {advice}") from None
