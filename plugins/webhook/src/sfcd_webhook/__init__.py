"""A sink for sfcd that posts decisions to a URL.

It makes one attempt at a time, and raises if that fails. The daemon then calls it again, with
back-off, and sends nothing later meanwhile: that is what keeps the order.
"""

from __future__ import annotations

import hmac
import json
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import urllib3

if TYPE_CHECKING:
    from orchestrator.plugin import Decision, Snapshot

__all__ = ["Webhook", "signature"]

_OPTIONS = ("url", "secret", "secret_file", "timeout", "ca")


def signature(secret: bytes, timestamp: str, body: bytes) -> str:
    """The value of `Sfcd-Signature`. It covers the time, so that an old request can be refused."""
    return "sha256=" + hmac.new(secret, f"{timestamp}.".encode() + body, "sha256").hexdigest()


class Webhook:
    """Posts each decision, signed, to a URL."""

    def __init__(self, options: Mapping[str, str]) -> None:
        if unknown := sorted(options.keys() - _OPTIONS):
            raise ValueError(f"has no option {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
        self._url = _url(options.get("url", ""))
        self._secret = _secret(options)
        self._http = urllib3.PoolManager(
            timeout=urllib3.Timeout(total=_seconds(options.get("timeout", "5"))),
            retries=False,  # nor redirects, which would take a signed body elsewhere
            ca_certs=options.get("ca"),
        )

    def send(self, decision: Decision) -> None:
        self._post("decision", decision)

    def resync(self, snapshot: Snapshot) -> None:
        self._post("snapshot", snapshot)

    def _post(self, kind: str, content: Decision | Snapshot) -> None:
        body, now = json.dumps({"type": kind, **content}).encode(), str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Sfcd-Timestamp": now,
            "Sfcd-Signature": signature(self._secret, now, body),
        }
        try:
            response = self._http.request("POST", self._url, body=body, headers=headers)
        except urllib3.exceptions.HTTPError as error:
            # Its text may quote the URL, and many a URL has a token in its path.
            raise ConnectionError(f"no answer from the receiver: {type(error).__name__}") from None
        if not 200 <= response.status < 300:
            raise ConnectionError(f"the receiver answered {response.status}")


def _url(text: str) -> str:
    try:
        url = urllib3.util.parse_url(text)
        if url.scheme in ("http", "https") and url.host and not url.auth:
            return text
    except ValueError:
        pass
    raise ValueError("needs `url`, as http://HOST/PATH or https://HOST/PATH")


def _secret(options: Mapping[str, str]) -> bytes:
    if ("secret" in options) == ("secret_file" in options):
        raise ValueError("needs either `secret` or `secret_file`")
    file = options.get("secret_file")
    secret = Path(file).read_bytes().rstrip(b"\r\n") if file else options.get("secret", "").encode()
    if not secret:
        raise ValueError("needs a secret that is not empty")
    return secret


def _seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise ValueError("needs `timeout` in seconds, above 0")
