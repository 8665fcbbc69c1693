"""Explains why TLS with a broker failed."""

import logging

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


class PahoErrors(logging.Logger):
    """A logger that keeps paho's last error, since paho reports a TLS alert nowhere else."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.text = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


def tls_failure(cause: str) -> str | None:
    """If `cause` is a failed handshake, return it with any advice. Otherwise return None."""
    if "CERTIFICATE" in cause or "_ALERT_" in cause:
        return "; ".join(filter(None, [cause, advice_on_tls(cause)]))
    return None


def advice_on_tls(cause: str) -> str:
    """Say what a certificate lacks, if that is the `cause` of a failed handshake, or return ""."""
    for words, fault in _CERTIFICATE_FAULTS.items():
        if words in cause:
            return (
                f"{fault}. Python checks certificates strictly from 3.13 on;"
                " docs/deployment.md has openssl commands for a CA and certificates that pass"
            )
    return ""
