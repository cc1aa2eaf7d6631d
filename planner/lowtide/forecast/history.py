"""What has been learnt from the feeds, and the text that keeps it across restarts."""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lowtide.forecast.learn import MEMORY
from lowtide.forecast.track import Track
from lowtide.model.errors import InputError
from lowtide.model.units import DAY, HOUR

VERSION = 1
MAX_BYTES = 400_000
"""Two dumps fit in a ConfigMap, which holds 1 MiB."""

_DETAILED = 2 * DAY
_AHEAD = 4 * DAY
_MAX_UNPACKED = 2**25


@dataclass(frozen=True)
class Record:
    """One source's readings.

    Attributes:
        track: Its past, and its last forecast.
        issued: When the newest of them were made.
        measured: Values before this time are measurements.
    """

    track: Track
    issued: float
    measured: float | None = None


def compacted(track: Track, now: float) -> Track:
    """Without what is too old to forecast from, and by the hour except for the last two days and the future."""
    present = min(now, track.end)
    recent = track.between((present - _DETAILED) // HOUR * HOUR, np.inf)
    return recent.over(track.until(recent.start).hourly(MEMORY)).trimmed()


def dump(records: Mapping[str, Record], now: float) -> str:
    """JSON of at most MAX_BYTES. If need be, it keeps only hourly means, and then ever less of the past."""
    tracks = {key: record.track.between(now - MEMORY * HOUR, now + _AHEAD) for key, record in sorted(records.items())}
    hours = MEMORY
    while True:
        packed = {key: _pack(replace(records[key], track=track)) for key, track in tracks.items() if track}
        text = json.dumps({"version": VERSION, "records": packed}, separators=(",", ":"))
        if len(text) <= MAX_BYTES:
            return text
        tracks = {key: track.hourly(hours).trimmed() for key, track in tracks.items()}
        hours //= 2


def load(text: str) -> dict[str, Record]:
    """The records of a dump. Raises InputError if it is damaged, or from a later release."""
    try:
        stored = json.loads(text)
        if (version := stored["version"]) == VERSION:
            return {key: _unpack(record) for key, record in stored["records"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zlib.error):
        raise InputError("the saved history is damaged; it will be learnt again") from None
    raise InputError(f"the saved history has version {version!r}, and this release reads {VERSION}; upgrade lowtide")


def _pack(record: Record) -> dict[str, Any]:
    """Lengths in milliseconds, and values to five figures or so: the byte that would not compress is dropped."""
    milliseconds = np.diff(np.round(record.track.edges * 1000))
    values = ((record.track.values.astype("<f4").view("<u4") + 0x80) & 0xFFFFFF00).astype("<u4")
    fields = {"start": record.track.start, "issued": record.issued, "measured": record.measured}
    return fields | {"lengths": _encode(milliseconds.astype("<i8")), "values": _encode(values)}


def _unpack(stored: Mapping[str, Any]) -> Record:
    lengths, values = _decode(stored["lengths"], "<i8") / 1000, _decode(stored["values"], "<f4").astype(float)
    edges = float(stored["start"]) + np.concatenate([[0.0], np.cumsum(lengths)])
    if len(lengths) != len(values) or (lengths < 0).any() or not np.isfinite(edges).all() or np.isinf(values).any():
        raise ValueError("not a track")
    track = Track(np.concatenate([edges[:1], edges[1:][lengths > 0]]), values[lengths > 0]).trimmed()
    return Record(track, float(stored["issued"]), None if stored["measured"] is None else float(stored["measured"]))


def _encode(array: np.ndarray[Any, Any]) -> str:
    """All the first bytes, then all the second ones, and so on, which compresses far better."""
    return base64.b64encode(zlib.compress(array.view("u1").reshape(len(array), -1).T.tobytes())).decode()


def _decode(text: str, kind: str) -> np.ndarray[Any, Any]:
    planes = np.frombuffer(zlib.decompressobj().decompress(base64.b64decode(text), _MAX_UNPACKED), "u1")
    return np.frombuffer(planes.reshape(np.dtype(kind).itemsize, -1).T.tobytes(), kind)
