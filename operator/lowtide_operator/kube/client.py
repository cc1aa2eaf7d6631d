"""A small client on the official one's connection: plain dicts, a time-out on every call, and a fence on writes."""

import json
import re
import ssl
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, cast
from urllib.parse import urlencode

from kubernetes.client import Configuration
from kubernetes.client.rest import RESTClientObject
from urllib3 import BaseHTTPResponse, Timeout
from urllib3.exceptions import HTTPError
from urllib3.util import create_urllib3_context

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind, key_of

USER_AGENT = names.FIELD_MANAGER
"""The API server makes it the name of the field manager too."""
PAGE = 500
CONNECT_SECONDS = 5
THROTTLED_TRIES = 3

REQUESTS: Counter[tuple[str, str]] = Counter()
"""This process's requests, by method and status code."""

_ANY_VERSION = {"resourceVersion": "1", "resourceVersionMatch": "NotOlderThan"}
"""Not version 0, for which the server ignores the limit and sends everything at once."""
_QUOTED_OBJECT = re.compile(r"Invalid value: [\w.&*\[\]]*\{.*\}\]*", re.DOTALL)
"""An object in an error, as JSON or Go prints it. It may hold variables' values, and so any braces: take the last."""


class ApiError(Exception):
    """A request failed. With code 0 there was no answer, so a write may or may not have happened."""

    def __init__(self, code: int, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.code, self.reason = code, reason

    @property
    def refused(self) -> bool:
        """Whether the server judged the request itself, so that sending it again would not help."""
        return self.code in (400, 403, 404, 413, 422)

    @property
    def denied(self) -> bool:
        """Whether it is this client that lacks the right, whatever the request holds."""
        return self.code == 403 and "cannot " in str(self) and " resource " in str(self)


class Fenced(ApiError):
    """A write was held back, because this process is not sure that it leads."""

    def __init__(self) -> None:
        super().__init__(0, "not sure of the lease")


class Client:
    """One cluster's API. It may be shared between threads."""

    def __init__(
        self, configuration: Configuration, *, timeout: float = 30, fence: Callable[[], bool] = lambda: True
    ) -> None:
        """`fence` is asked just before each write goes on the wire."""
        configuration.connection_pool_maxsize = 32
        self._configuration = configuration
        self._pool = RESTClientObject(configuration).pool_manager
        self._pool.connection_pool_kw.setdefault("ssl_context", _ssl_context(configuration))
        self._timeout = timeout
        self._fence = fence
        self._watches: set[BaseHTTPResponse] = set()

    def take_token(self, configuration: Configuration) -> bool:
        """Use its token from now on, with the watches left open. False if more than the token differs."""
        old = self._configuration
        if any(
            getattr(old, key) != getattr(configuration, key) for key in ("host", "cert_file", "key_file", "ssl_ca_cert")
        ):
            return False
        self._configuration = configuration
        return True

    def get(self, kind: Kind, namespace: str, name: str) -> Json | None:
        """The object as it is now, or None if there is none."""
        try:
            return self.request("GET", kind.path(namespace, name))
        except ApiError as error:
            if error.code == 404 and f'"{name}" not found' in str(error):  # not a kind that is not being served yet
                return None
            raise

    def pages(self, kind: Kind, namespace: str = "", cached: bool = False, /, **selectors: str) -> Iterator[Json]:
        """One consistent list, a page at a time. Selectors are `labelSelector` and `fieldSelector`.

        A `cached` list may lag a little. The server can then take it from memory, and need not decode it from etcd.
        """
        query = {"limit": str(PAGE), **selectors, **(_ANY_VERSION if cached else {})}
        while True:
            page = self.request("GET", kind.path(namespace), query=query)
            page["items"] = [{"apiVersion": kind.api_version, "kind": kind.name, **one} for one in page["items"] or ()]
            yield page
            if not page["metadata"].get("continue"):
                return
            query = {"limit": str(PAGE), **selectors, "continue": page["metadata"]["continue"]}

    def list(self, kind: Kind, namespace: str = "", **selectors: str) -> Iterator[Json]:
        """Every object in the namespace or, without one, in the cluster."""
        return (item for page in self.pages(kind, namespace, **selectors) for item in page["items"])

    def create(self, kind: Kind, obj: Json, *, dry_run: bool = False) -> Json:
        """The object as admitted. A field that the server does not know is refused, as kubectl would have it."""
        query = {"fieldValidation": "Strict", **({"dryRun": "All"} if dry_run else {})}
        body = {"apiVersion": kind.api_version, "kind": kind.name, **obj}
        return self.request("POST", kind.path(obj["metadata"].get("namespace", "")), body, query=query)

    def replace(self, kind: Kind, obj: Json) -> Json:
        """Overwrite an object, unless it has changed since its `resourceVersion`."""
        return self.request("PUT", kind.path(*key_of(obj)), {"apiVersion": kind.api_version, "kind": kind.name, **obj})

    def patch(self, kind: Kind, namespace: str, name: str, patch: Json) -> Json:
        """A JSON merge patch. With `metadata.resourceVersion` in it, it applies to that version alone."""
        return self.request("PATCH", kind.path(namespace, name), patch, content="merge-patch+json")

    def drop_finalizer(self, kind: Kind, namespace: str, name: str, uid: str, finalizer: str) -> None:
        """Remove one finalizer from an object of a built-in kind, if it is still there."""
        patch = {"metadata": {"uid": uid, "$deleteFromPrimitiveList/finalizers": [finalizer]}}
        try:
            self.request("PATCH", kind.path(namespace, name), patch, content="strategic-merge-patch+json")
        except ApiError as error:
            if error.code != 404:
                raise

    def set_status(self, kind: Kind, namespace: str, name: str, version: str, status: Json) -> Json:
        """Replace the whole status of that version of an object."""
        steps = [
            {"op": "replace", "path": "/metadata/resourceVersion", "value": version},
            {"op": "add", "path": "/status", "value": status},
        ]
        return self.request("PATCH", kind.path(namespace, name, "status"), steps, content="json-patch+json")

    def delete(self, kind: Kind, namespace: str, name: str, *, uid: str = "", propagation: str = "Background") -> None:
        """Delete an object and its dependants, if it is there. With `uid`, never a successor of the same name."""
        options = {"propagationPolicy": propagation, "preconditions": {"uid": uid} if uid else {}}
        try:
            self.request("DELETE", kind.path(namespace, name), options)
        except ApiError as error:
            if error.code != 404:
                raise

    def watch(self, kind: Kind, version: str, seconds: int, **selectors: str) -> Iterator[Json]:
        """The events after `version`, in all namespaces, until the server ends the watch after `seconds`."""
        query = {"watch": "1", "allowWatchBookmarks": "true", "resourceVersion": version, **selectors}
        response = self._send("GET", kind.path(), {**query, "timeoutSeconds": str(seconds)}, seconds + self._timeout)
        self._watches.add(response)
        try:
            _check(response)
            for line in cast(Iterator[bytes], response):
                event = json.loads(line)
                if event["type"] == "ERROR":
                    raise ApiError(event["object"].get("code", 500), event["object"].get("message", ""))
                yield event
        except (HTTPError, OSError, ValueError) as error:
            raise _no_answer(error) from None
        finally:
            self._watches.discard(response)
            response.close()

    def request(
        self, method: str, path: str, body: Any = None, *, query: Mapping[str, str] = {}, content: str = "json"
    ) -> Json:
        """Any call. It is repeated only if it was throttled, when it is known to have had no effect."""
        query = {**query, "timeout": f"{self._timeout:g}s"}
        data = None if body is None else json.dumps(body, separators=(",", ":")).encode()
        try:
            for tries_left in reversed(range(THROTTLED_TRIES)):
                response = self._send(method, path, query, self._timeout + 1, data, content)
                if response.status != 429 or not tries_left:
                    break
                response.drain_conn()
                after = response.headers.get("Retry-After", "")
                time.sleep(min(int(after), 5) if after.isdecimal() else 0.5)
            _check(response)
            answer: Json = json.loads(response.data)
        except (HTTPError, OSError, ValueError) as error:
            raise _no_answer(error) from None
        return answer

    def close(self) -> None:
        """End the watches, and drop idle connections."""
        for response in tuple(self._watches):
            with suppress(OSError, ValueError, RuntimeError):
                response.shutdown()
        self._pool.clear()

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str],
        timeout: float,
        data: bytes | None = None,
        content: str = "",
    ) -> BaseHTTPResponse:
        headers = {"Accept": "application/json", "User-Agent": USER_AGENT}
        if data is not None:
            if not self._fence():
                raise Fenced
            headers |= {"Content-Type": f"application/{content}", "Content-Length": str(len(data))}
        try:
            if token := self._configuration.auth_settings().get("BearerToken"):
                headers["Authorization"] = str(token["value"])
            response = self._pool.urlopen(
                method,
                f"{self._configuration.host}{path}?{urlencode(query)}",
                body=None if data is None else self._fenced(data),
                headers=headers,
                timeout=Timeout(connect=min(CONNECT_SECONDS, timeout), read=timeout),
                retries=False,
                redirect=False,
                preload_content=False,
            )
        except (HTTPError, OSError, ValueError) as error:
            REQUESTS[method, "0"] += 1
            raise _no_answer(error) from None
        REQUESTS[method, str(response.status)] += 1
        return response

    def _fenced(self, data: bytes) -> Iterator[bytes]:
        """Asks again once connected, which leaves a process that is frozen and thawed almost no time to be wrong in."""
        if not self._fence():
            raise Fenced
        yield data


def _ssl_context(configuration: Configuration) -> ssl.SSLContext:
    """As kubectl verifies. From 3.13 Python is stricter, and refuses the CAs of some older EKS and GKE clusters."""
    context = create_urllib3_context(cert_reqs=ssl.CERT_REQUIRED if configuration.verify_ssl else ssl.CERT_NONE)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if configuration.verify_ssl and not configuration.ssl_ca_cert:
        context.load_default_certs()
    return context


def _check(response: BaseHTTPResponse) -> None:
    if response.status >= 300:
        try:
            status = json.loads(response.data)
            message, reason = str(status["message"]), str(status.get("reason", ""))
        except (ValueError, KeyError, TypeError):
            message, reason = f"HTTP {response.status}", ""
        raise ApiError(response.status, _QUOTED_OBJECT.sub("Invalid value", message), reason)


def _no_answer(error: Exception) -> ApiError:
    """Names only the kind of error, since its text may quote a header or a URL with credentials in it."""
    if error.args and isinstance(cause := error.args[0], ssl.SSLCertVerificationError):
        return ApiError(0, f"the API server's certificate was not accepted: {cause.verify_message}")
    return ApiError(0, f"no answer from the API server ({type(error).__name__})")
