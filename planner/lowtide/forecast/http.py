"""JSON over HTTP, within a time limit."""

import base64
import ipaddress
import json
import math
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache
from ssl import SSLContext
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from lowtide.forecast.access import FeedError
from lowtide.model.units import DAY, format_span

MAX_BYTES = 16 * 2**20

_PAUSES = (0.25, 0.5)
_TRANSIENT = (None, 408, 429, 500, 502, 503, 504)
_EXCERPT = 200


class Api:
    """One base URL. It follows no redirect, which could carry a key to another host."""

    def __init__(self, url: str, timeout: float) -> None:
        self._url = url
        self._timeout = timeout
        self._host = urlsplit(url).netloc
        self._proxied = not _is_loopback(urlsplit(url).hostname or "")
        self._hidden: dict[str, None] = {}

    def hide(self, secret: str) -> str:
        """Marks a key, so that a server that echoes it cannot put it into a message."""
        self._hidden = dict.fromkeys([*list(self._hidden)[-30:], secret, quote(secret), json.dumps(secret)[1:-1]])
        return secret

    def basic(self, username: str, password: str) -> dict[str, str]:
        """The header for HTTP Basic."""
        pair = base64.b64encode(f"{self.hide(username)}:{self.hide(password)}".encode()).decode()
        return {"Authorization": f"Basic {self.hide(pair)}"}

    def bearer(self, token: str) -> dict[str, str]:
        """The header for a token."""
        return {"Authorization": f"Bearer {self.hide(token)}"}

    def get(self, path: str, query: Mapping[str, str] | None = None, headers: Mapping[str, str] | None = None) -> Any:
        """The parsed reply. A passing fault is retried while the time limit allows, and never before `Retry-After`."""
        deadline = time.monotonic() + self._timeout
        for pause in _PAUSES:
            try:
                return self._once(path, query, headers, deadline)
            except FeedError as error:
                wait = max(pause, error.retry_after)
                if error.status not in _TRANSIENT or time.monotonic() + 2 * wait > deadline:
                    raise
                time.sleep(wait)
        return self._once(path, query, headers, deadline)

    def _once(
        self, path: str, query: Mapping[str, str] | None, headers: Mapping[str, str] | None, deadline: float
    ) -> Any:
        timeout = max(deadline - time.monotonic(), 0.001)
        sent = {"Accept": "application/json", "User-Agent": "lowtide", **(headers or {})}
        try:
            with (
                httpx.Client(timeout=timeout, verify=_tls(), trust_env=self._proxied) as client,
                client.stream("GET", self._url + path, params=query, headers=sent) as reply,
            ):
                body = self._read(reply, deadline)
        except httpx.TimeoutException:
            raise FeedError(f"{self._host} did not answer within {format_span(self._timeout)}") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            detail = self._excerpt(str(error)) if isinstance(error, httpx.NetworkError) else type(error).__name__
            raise FeedError(f"cannot reach {self._host}: {detail}") from None
        if (status := reply.status_code) != 200:
            message = f"{self._host} answered {status}: {self._excerpt(body.decode(errors='replace'))}".rstrip(": ")
            raise FeedError(message, status=status, retry_after=_retry_after(reply.headers.get("Retry-After", "")))
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            raise FeedError(f"{self._host} answered with something other than JSON; check `url`", status=200) from None

    def _read(self, reply: httpx.Response, deadline: float) -> bytearray:
        body = bytearray()
        for chunk in reply.iter_bytes():
            body += chunk
            if len(body) > MAX_BYTES:
                raise FeedError(f"{self._host} sent more than {MAX_BYTES >> 20} MiB", status=200)
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("the reply is too slow")
        return body

    def _excerpt(self, text: str) -> str:
        for secret in sorted(filter(None, self._hidden), key=len, reverse=True):
            text = text.replace(secret, "***")
        return " ".join("".join(c if c.isprintable() else " " for c in text[:_EXCERPT]).split())


@cache
def _tls() -> SSLContext:
    return httpx.create_ssl_context()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _retry_after(header: str) -> float:
    """Seconds, from a number or a date; at most a day."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            date = parsedate_to_datetime(header)
        except ValueError:
            return 0.0
        seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()
    return 0.0 if math.isnan(seconds) else min(max(seconds, 0.0), DAY)
