"""The ConfigMap that Azure's carbon intensity exporter writes: the Carbon Aware SDK's points."""

import base64
import json

from lowtide.forecast.access import FeedError, read
from lowtide.forecast.feeds import Feed, Reply
from lowtide.forecast.feeds.carbonawaresdk import period
from lowtide.forecast.track import Track


class Client(Feed):
    """The exporter renews its heartbeat even when it republishes old points, so their age is the first point's."""

    @classmethod
    def zone_for(cls, region: str, given: str | None) -> None:
        return None

    def fetch(self, now: float) -> Reply:
        if not self.access.config_map:
            raise FeedError("only the operator can read the exporter's ConfigMap")
        name = self.source.config_map
        found = read(f"ConfigMap {name}", self.access.config_map, *name.split("/"))
        points = json.loads(base64.b64decode(found["binaryData"]["data"]))
        track = Track.of(period(point, omitted=0.0) for point in points)
        failed = (found.get("data") or {}).get("message")
        warnings = (f"the exporter's last refresh failed; see `message` in ConfigMap {name}",) if failed else ()
        return Reply(track, issued=track.start, warnings=warnings)
