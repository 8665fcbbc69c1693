"""Fetches a file by HTTP. The login and the query of its URL stay out of every message."""

import re
import time
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from orchestrator.errors import SfcdError, quote
from orchestrator.protocol import limits

_URL = re.compile(r"[A-Za-z][\w+.-]*://|[^/:]+:[^/]*@[^/]+:\d")  # or a login, and no scheme
_ACCEPT = "application/json, application/yang-data+json;q=0.9, */*;q=0.1"


def is_url(source: str) -> bool:
    return bool(_URL.match(source))


@dataclass(frozen=True)
class Url:
    server: str
    path: str
    query: str = field(default="", repr=False)
    login: str | None = field(default=None, repr=False)  # USER:PASSWORD

    @staticmethod
    def parse(text: str) -> "Url":
        try:
            url = urlsplit(text)
            login, _, host = url.netloc.rpartition("@")
            # An @ further on may be the end of a password that has a / in it.
            is_whole = text.count("@") == url.netloc.count("@") and url.hostname and url.port != 0
        except ValueError:
            is_whole = False
        if not is_whole or url.scheme not in ("http", "https"):
            raise SfcdError(
                "a topology's URL should be http://USER:PASSWORD@HOST:PORT/PATH or https://...,"
                " with any / ? # [ or ] in the login, and any @ after it, percent-encoded"
            )
        return Url(f"{url.scheme}://{host}", url.path, url.query, unquote(login) or None)

    def __str__(self) -> str:
        return self.server + self.path


class Fetcher:
    """Fetches URLs within one time limit, which all its requests share."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds

    def get(self, url: Url) -> bytes | None:
        """Return the body of the reply, or None for a 404."""
        import asyncio  # slow to import
        from concurrent.futures import ThreadPoolExecutor

        left = max(self._deadline - time.monotonic(), 0.001)
        thread = ThreadPoolExecutor(1)  # The caller's thread may be running a loop already.
        try:
            return thread.submit(asyncio.run, _get(url, left)).result(left)
        except TimeoutError:
            raise SfcdError(
                f"{url}: no whole answer within {self._seconds:g} s; --topology-timeout allows more"
            ) from None
        finally:
            thread.shutdown(wait=False)


async def _get(url: Url, seconds: float) -> bytes | None:
    import aiohttp

    headers = {"Accept": _ACCEPT}
    if url.login:
        login = url.login if ":" in url.login else f"{url.login}:"
        headers["Authorization"] = f"Basic {b64encode(login.encode(errors='replace')).decode()}"
    address = f"{url}?{url.query}" if url.query else str(url)
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(seconds)) as session,
            session.get(address, headers=headers, allow_redirects=False) as reply,
        ):
            if reply.status == 404:
                return None
            if reply.status != 200:
                raise SfcdError(
                    f"{url}: {_refusal(url, reply.status, reply.headers.get('Location'))}"
                )
            content = bytearray()
            async for piece in reply.content.iter_chunked(limits.PAYLOAD_BYTES):
                content += piece
                if len(content) > limits.FILE_BYTES:
                    raise SfcdError(f"{url}: over the limit of {limits.FILE_BYTES} bytes")
            return bytes(content)
    except aiohttp.ClientConnectorCertificateError:
        problem = "its certificate is not trusted; SSL_CERT_FILE can name its CA"
    except aiohttp.ClientConnectorError as error:
        problem = f"cannot connect: {error.strerror or 'it closed the connection'}"
    except TimeoutError:
        raise
    except (aiohttp.ClientError, ValueError) as error:  # Their messages quote the query.
        problem = f"no proper answer by HTTP ({type(error).__name__})"
    raise SfcdError(f"{url}: {problem}")


def _refusal(url: Url, status: int, location: str | None) -> str:
    if status in (401, 403):
        hint = "it needs a login; give USER:PASSWORD@ in the URL, or --topology-login-file"
        return f"HTTP {status}: {'the login was refused' if url.login else hint}"
    if location:
        return f"HTTP {status} leads to {quote(location.partition('?')[0])}, which is not followed"
    return f"HTTP {status}"
