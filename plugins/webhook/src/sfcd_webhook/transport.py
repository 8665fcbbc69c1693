"""HTTP connections to the receiver, direct or through a proxy, with limits on each reply."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote
from urllib.request import getproxies_environment, proxy_bypass_environment  # type: ignore[attr-defined]

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.util import Url, parse_url

_REPLY_BYTES = 64 * 1024

log = logging.getLogger(__package__)


def open_pool(url: Url, seconds: float, ca: str | None) -> urllib3.PoolManager:
    options: dict[str, Any] = {
        "timeout": urllib3.Timeout(total=seconds),
        "retries": False,  # No redirects either, which would take a signed body elsewhere.
        "ca_certs": ca,
    }
    pool: urllib3.PoolManager
    if proxy := _proxy_for(url):
        login = urllib3.make_headers(proxy_basic_auth=proxy.auth and unquote(proxy.auth))
        pool = urllib3.ProxyManager(proxy._replace(auth=None).url, proxy_headers=login, **options)
    else:
        pool = urllib3.PoolManager(**options)
    pool.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
    return pool


def _proxy_for(url: Url) -> Url | None:
    proxies = getproxies_environment()
    given = proxies.get(str(url.scheme))
    if not given or _is_direct(url, proxies.get("no", "")):
        return None
    with suppress(ValueError):
        proxy = parse_url(given if "://" in given else f"http://{given}")
        if proxy.scheme in ("http", "https") and proxy.host:
            return proxy
    log.warning("the webhook ignores %s_proxy, which is no http:// or https:// URL", url.scheme)
    return None


def _is_direct(url: Url, no_proxy: str) -> bool:
    """Return whether to skip the proxy. For loopback, a proxy would reach its own machine."""
    if proxy_bypass_environment(url.netloc, {"no": no_proxy}):
        return True
    host = str(url.host).strip("[]").removesuffix(".")
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rpartition(".")[2] == "localhost"
    for entry in no_proxy.split(","):
        with suppress(ValueError):
            if address in ipaddress.ip_network(entry.strip(), strict=False):
                return True
    return address.is_loopback or address.is_unspecified


class _Connection(HTTPConnection):
    """Limits the time for a whole reply. urllib3's own timeout is only for each read."""

    def getresponse(self) -> urllib3.HTTPResponse:  # type: ignore[override]
        with _cut_off(self.sock.fileno(), self.timeout):
            response = super().getresponse()
            # Only the head counts. A short body is read so that the connection can serve again.
            with suppress(urllib3.exceptions.HTTPError):
                response.read(_REPLY_BYTES, decode_content=False)
                if response.isclosed():
                    return response
            response.close()
            self.close()
            return response


class _SecureConnection(_Connection, HTTPSConnection):
    def _tunnel(self) -> None:  # Reads the proxy's reply to CONNECT.
        with _cut_off(self.sock.fileno(), self.timeout):
            super()._tunnel()


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection


@contextmanager
def _cut_off(descriptor: int, seconds: Any) -> Iterator[None]:
    """Shut the socket down if the block takes longer than `seconds`."""

    def cut() -> None:
        with suppress(OSError):
            duplicate.shutdown(socket.SHUT_RDWR)

    with socket.socket(fileno=socket.dup(descriptor)) as duplicate:
        timer = threading.Timer(seconds, cut)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
