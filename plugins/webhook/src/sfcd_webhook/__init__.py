"""A sink for sfcd that posts decisions to a URL.

It makes one attempt at a time, and raises if that fails. The daemon then calls it again, with
back-off, and sends nothing later meanwhile: that is what keeps the order.
"""

from __future__ import annotations

import hmac
import json
import math
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

import urllib3

from sfcd_webhook.transport import log, open_pool

if TYPE_CHECKING:
    from orchestrator.plugin import Decision, Snapshot

__all__ = ["Webhook", "signature"]

_OPTIONS = ("url", "secret", "secret_file", "timeout", "ca")
_LONGEST_PAUSE_SECONDS = 300
_SHORTEST_SLICE = 64
_TOO_LARGE = HTTPStatus(413)


def signature(secret: bytes, timestamp: str, body: bytes) -> str:
    """Return the `Sfcd-Signature`. It covers the time, so a receiver can refuse old requests."""
    return "sha256=" + hmac.new(secret, f"{timestamp}.".encode() + body, "sha256").hexdigest()


class Webhook:
    """Posts each decision, signed, to a URL."""

    def __init__(self, options: Mapping[str, str]) -> None:
        if unknown := sorted(options.keys() - _OPTIONS):
            raise ValueError(f"has no option {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
        self._url = _url(options.get("url", ""))
        self._secret = _secret(options)
        self._timeout = _seconds(options.get("timeout", "5"))
        self._http = open_pool(urllib3.util.parse_url(self._url), self._timeout, options.get("ca"))
        self._peer = "the receiver or its proxy" if self._http.proxy else "the receiver"
        self._not_before = -math.inf
        self._unfinished: _Parts | None = None

    def send(self, decision: Decision) -> None:
        self._deliver("decision", decision)

    def resync(self, snapshot: Snapshot) -> None:
        self._deliver("snapshot", snapshot)

    def _deliver(self, kind: str, content: Decision | Snapshot) -> None:
        body, parts = json.dumps({"type": kind, **content}), self._unfinished
        if parts and parts.body == body:
            status = parts.send(self._post)
        elif (status := self._post(body)) == _TOO_LARGE:
            seq = content["seq"]
            log.warning("the %s of seq %s is too large for the webhook; sending parts", kind, seq)
            self._unfinished = parts = _Parts(kind, seq, body)
            status = parts.send(self._post)
        is_taken = 200 <= status < 300
        if is_taken or status in (_TOO_LARGE, HTTPStatus.CONFLICT):
            self._unfinished = None
        if not is_taken:
            raise ConnectionError(f"{self._peer} answered {status}")

    def _post(self, text: str) -> int:
        self._wait_for_retry_after()
        body, now = text.encode(), str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Sfcd-Timestamp": now,
            "Sfcd-Signature": signature(self._secret, now, body),
        }
        try:
            response = self._http.urlopen(
                "POST", self._url, body=body, headers=headers, redirect=False, preload_content=False
            )
        except urllib3.exceptions.HTTPError as error:
            raise ConnectionError(f"no answer from {self._peer}: {_cause(error)}") from None
        response.release_conn()
        if response.status >= 300:
            self._not_before = time.monotonic() + _pause(response.headers.get("Retry-After", "0"))
        return response.status

    def _wait_for_retry_after(self) -> None:
        """Wait out a short Retry-After. Raise for a long one, since the leader may change."""
        left = self._not_before - time.monotonic()
        if left > self._timeout:
            raise ConnectionError(f"{self._peer} asked for a pause; {left:.0f} s are left")
        time.sleep(max(left, 0))


@dataclass
class _Parts:
    """A body that is too large for the receiver, sent as slices of its text.

    The offset outlasts a failed attempt, so a receiver that takes only a few at a time gets all.
    """

    kind: str
    seq: int
    body: str
    offset: int = 0
    halvings: int = 1

    def send(self, post: Callable[[str], int]) -> int:
        """Post the slices that remain, and return the status of the last answer."""
        while True:
            text = self.body[self.offset : self.offset + self._size]
            place = {"offset": self.offset, "length": len(self.body)}
            part = {"type": "part", "of": self.kind, "seq": self.seq, **place, "text": text}
            status = post(json.dumps(part))
            if status == _TOO_LARGE and self._size > _SHORTEST_SLICE:
                self.halvings += 1
            elif 200 <= status < 300 and self.offset + len(text) < len(self.body):
                self.offset += len(text)
            else:
                return status

    @property
    def _size(self) -> int:
        return (len(self.body) >> self.halvings) + 1


def _pause(retry_after: str) -> float:
    try:
        return min(urllib3.Retry().parse_retry_after(retry_after), _LONGEST_PAUSE_SECONDS)
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0


def _cause(error: Exception) -> str:
    """Name the error without its text, which may quote the URL and a token in its path."""
    refusals = (part for part in error.args if isinstance(part, ssl.SSLCertVerificationError))
    return next((refusal.verify_message for refusal in refusals), type(error).__name__)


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
