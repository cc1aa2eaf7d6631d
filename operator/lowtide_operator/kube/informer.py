"""A cache of one kind of object, kept fresh by list and watch."""

import logging
import random
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from lowtide_operator.api.kinds import Json, Key, Kind, key_of
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.threads import read_ahead

log = logging.getLogger(__name__)
T = TypeVar("T")

WATCH_SECONDS = (60, 120)
"""Short, because a connection that died in silence is noticed only when its watch should have ended."""
FIRST_PAUSE, LAST_PAUSE = 0.1, 2.0
MISSES = 15
"""A kind is gone once it has not been found this many times in a row. An API server that is starting may say so too."""


class Informer(Generic[T]):
    """Keeps only what `read` makes of each object, and calls `changed(old, new)` when that differs.

    Attributes:
        synced: Set once it has listed everything.
        error: Why it cannot list, while it cannot.
    """

    def __init__(
        self,
        client: Client,
        kind: Kind,
        read: Callable[[Json], T],
        changed: Callable[[T | None, T | None], None],
        **selectors: str,
    ) -> None:
        self.kind = kind
        self.synced = threading.Event()
        self.error: ApiError | None = None
        self._client, self._read, self._changed, self._selectors = client, read, changed, selectors
        self._items: dict[Key, T] = {}
        self._versions: dict[Key, int] = {}
        self._has_tried = False
        self._lock = threading.Lock()

    def get(self, key: Key) -> T | None:
        """One object, if it is known."""
        return self._items.get(key)

    def items(self) -> dict[Key, T]:
        """All the objects."""
        with self._lock:
            return dict(self._items)

    def wrote(self, obj: Json) -> None:
        """Take in the answer to an update at once, so that no decision is made on what came before it."""
        with self._lock:
            if key_of(obj) in self._versions:
                self._put(obj, if_newer=True)

    def run(self, stop: threading.Event, *, while_served: bool = False) -> None:
        """List, then watch from there, until `stop`. With `while_served`, it empties and ends once its kind is gone."""
        version, pause, misses = "", FIRST_PAUSE, 0
        while not stop.is_set():
            try:
                version, misses = version or self._list(), 0
                for event in self._client.watch(self.kind, version, random.randint(*WATCH_SECONDS), **self._selectors):
                    if stop.is_set():
                        return
                    self._apply(event)
                    version, pause = event["object"]["metadata"]["resourceVersion"], FIRST_PAUSE
            except ApiError as error:
                misses = misses + 1 if error.code == 404 else 0
                if while_served and misses >= MISSES:
                    self._clear(error)
                    return
                if error.code != 410 and pause < LAST_PAUSE <= 2 * pause:
                    log.warning("cannot watch %s: %s", self.kind.plural, error)
                self.error = None if version else error
                version = version if error.code in (0, 429) else ""
            stop.wait(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LAST_PAUSE)

    def _list(self) -> str:
        # As in client-go, the first list may lag, since the watch catches up. A later one must not go back in time.
        gone, version, cached, self._has_tried = set(self.items()), "", not self._has_tried, True
        for page in read_ahead(self._client.pages(self.kind, "", cached, **self._selectors)):
            version = page["metadata"]["resourceVersion"]
            with self._lock:
                for obj in page["items"]:
                    gone.discard(key_of(obj))
                    self._put(obj, if_newer=False)
        with self._lock:
            for key in gone:
                self._drop(key)
        self.error = None
        self.synced.set()
        return version

    def _clear(self, error: ApiError) -> None:
        self.error = error
        with self._lock:
            for key in list(self._items):
                self._drop(key)

    def _apply(self, event: Json) -> None:
        with self._lock:
            if event["type"] != "BOOKMARK":
                self._put(event["object"], if_newer=True)
            if event["type"] == "DELETED":
                self._drop(key_of(event["object"]))

    def _put(self, obj: Json, *, if_newer: bool) -> None:
        key, version = key_of(obj), int(obj["metadata"]["resourceVersion"])
        if if_newer and version <= self._versions.get(key, -1):
            return
        try:
            old, new = self._items.get(key), self._read(obj)
            self._items[key], self._versions[key] = new, version
            if new != old:
                self._changed(old, new)
        except Exception:
            log.exception("skipped %s %s/%s", self.kind.name, *key)

    def _drop(self, key: Key) -> None:
        if self._versions.pop(key, None) is not None:
            self._changed(self._items.pop(key), None)
