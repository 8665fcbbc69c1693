"""Asks a running daemon, over HTTP."""

import json
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.parse import urlencode

from orchestrator.errors import SfcdError
from orchestrator.transport.addresses import Address

_TIMEOUT_SECONDS, _WHOLE_LIST_SECONDS = 10, 120


def ask(address: Address, route: str, **query: str) -> dict[str, Any]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    url = f"http://{address}/api/{route}?{urlencode(query, errors='replace')}"
    seconds = _WHOLE_LIST_SECONDS if query.get("limit") == "all" else _TIMEOUT_SECONDS
    try:
        try:
            response = direct.open(url, timeout=seconds)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            answer = dict(json.load(response))
    except OSError as error:
        cause = getattr(error, "reason", error)
        raise SfcdError(f"no daemon answers at {address}: {cause}; name it with --http") from None
    except (ValueError, TypeError, HTTPException):
        raise SfcdError(f"what answers at {address} is not sfcd; name it with --http") from None
    if "error" in answer:
        raise SfcdError(answer["error"])
    return answer
