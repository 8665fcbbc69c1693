"""The broker's URL, the login, and the TLS settings."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from orchestrator.errors import SfcdError
from orchestrator.transport.addresses import MQTT_PORT, Address, checked_host

_PORTS = {"mqtt": MQTT_PORT, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerUrl:
    address: Address
    secure: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @staticmethod
    def parse(url: object) -> "BrokerUrl":
        expected = ValueError("should be mqtt://HOST:PORT or mqtts://HOST:PORT")
        try:
            parts = urlsplit(str(url))
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
        except (ValueError, KeyError):
            raise expected from None
        extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or not port or extras:
            raise expected
        user, password = (part and unquote(part) for part in (parts.username, parts.password))
        address = Address(checked_host(parts.hostname), port)
        return BrokerUrl(address, parts.scheme == "mqtts", user, password)

    def __str__(self) -> str:
        return f"{'mqtts' if self.secure else 'mqtt'}://{self.address}"


@dataclass(frozen=True)
class BrokerAccess:
    address: Address
    tls: ssl.SSLContext | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return str(BrokerUrl(self.address, self.tls is not None))


def tls_context(
    ca: Path | None, certificate: Path | None, key: Path | None, *, verify: bool
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise SfcdError(f"cannot use {ca} as a CA: {error.strerror}") from None
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificate:
        try:
            # With no password given, OpenSSL would stop to ask for one.
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise SfcdError(
                f"cannot use the certificate {certificate} with the key {key or certificate},"
                f" which must be PEM and not encrypted: {error.strerror}"
            ) from None
    return context
