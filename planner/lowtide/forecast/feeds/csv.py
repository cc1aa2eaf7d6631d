"""A CSV file, whose future rows are the forecast."""

from pathlib import Path

import numpy as np

from lowtide.forecast.access import FeedError
from lowtide.forecast.feeds import Feed, Reply
from lowtide.forecast.sanitise import sanitised
from lowtide.forecast.track import Track
from lowtide.formats.carbon import read_carbon
from lowtide.model.errors import InputError
from lowtide.model.sources import CarbonSource


class Client(Feed):
    """Reads the whole file each time."""

    @classmethod
    def zone_for(cls, region: str, given: str | None) -> None:
        return None

    def fetch(self, now: float) -> Reply:
        try:
            return read_file(self.source, now)
        except InputError as error:
            raise FeedError(str(error)) from None


def read_file(source: CarbonSource, now: float) -> Reply:
    """The file's rows, not yet sanitised. Raises InputError."""
    readings = read_carbon(Path(source.path or ""), spelling=source, column=source.column)
    track = Track(np.append(readings.times, readings.end), readings.values)
    if not sanitised(track):
        raise InputError(f"{source.path}: no usable intensity; values must be in g/kWh, and not all zero")
    return Reply(track, measured=min(now, track.end) if readings.estimated < 0.5 else None)
