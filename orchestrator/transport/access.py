"""The broker's URL, the login, and the TLS settings."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from orchestrator.errors import SfcdError
from orchestrator.transport.addresses import MQTT_PORT, Address, checked_host

_PORTS = {"mqtt": MQTT_PORT, "mqtts": 8883}
# What a certificate lacks, by the words of OpenSSL's error under strict checking.
_CERTIFICATE_FAULTS = {
    "CA cert does not include key usage": "the CA lacks keyUsage=critical,keyCertSign",
    "without key usage keyCertSign": "the CA lacks keyUsage=critical,keyCertSign",
    "does not include certificate signing": "the CA lacks keyUsage=critical,keyCertSign",
    "CA cert not marked critical": "the CA lacks `critical` in basicConstraints=critical,CA:TRUE",
    "invalid CA certificate": (
        "the CA lacks basicConstraints=critical,CA:TRUE or keyUsage=critical,keyCertSign"
    ),
    "Missing Subject Key Identifier": "the CA lacks subjectKeyIdentifier=hash",
    "Missing Authority Key Identifier": (
        "the broker's certificate, or an intermediate one, lacks authorityKeyIdentifier=keyid,"
        " for which the CA needs subjectKeyIdentifier=hash"
    ),
    "keyCertSign invalid for non-CA": "the broker's certificate should not have keyCertSign",
    "Subject Alt Name extension not critical": "the broker's certificate lacks a subject",
    "Empty Subject Alternative Name": "the broker's certificate lacks a name in subjectAltName",
}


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


def advice_on_tls(cause: str) -> str:
    """Say what a certificate lacks, if that is the `cause` of a failed handshake, or return ""."""
    for words, fault in _CERTIFICATE_FAULTS.items():
        if words in cause:
            return (
                f"{fault}. Python checks certificates strictly from 3.13 on;"
                " docs/deployment.md has openssl commands for a CA and certificates that pass"
            )
    return ""
