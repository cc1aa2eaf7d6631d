"""Electricity Maps: average life-cycle intensity, hourly. What a key may read is found out by asking."""

from typing import Any

from lowtide.forecast.access import Access, FeedError
from lowtide.forecast.feeds import MALFORMED, Feed, Reply, number
from lowtide.forecast.http import Api
from lowtide.forecast.sanitise import sanitised
from lowtide.forecast.track import Track
from lowtide.forecast.zones import zone_of
from lowtide.model.errors import InputError
from lowtide.model.sources import CarbonSource
from lowtide.model.units import HOUR, parse_time

_NOT_IN_PLAN = (400, 401, 403, 404)
_ASK_AGAIN = 2 * HOUR


class Client(Feed):
    """The last day and the forecast, or as much of them as the key allows."""

    def __init__(self, source: CarbonSource, access: Access) -> None:
        super().__init__(source, access)
        self._api = Api(source.url or "https://api.electricitymaps.com/v3", source.timeout)
        self._refused: dict[tuple[str, str], float] = {}

    @classmethod
    def zone_for(cls, region: str, given: str | None) -> str:
        if zone := given.upper() if given else zone_of(region):
            return zone
        raise InputError("cannot be told from the region's name; set it to Electricity Maps' name, such as DE")

    def fetch(self, now: float) -> Reply:
        token = self._api.hide(self.access.key("electricitymaps", self.source.secret, "token"))
        errors: list[FeedError] = []
        future = self._first(token, now, errors, ("forecast", "72"), ("forecast", ""))
        try:
            past = self._first(token, now, errors, ("history", ""), ("latest", ""))
        except FeedError:
            if not future:
                raise
            past = Track.empty()
        if not past and not future:
            self._refused.clear()  # The key itself may be at fault, and be replaced at any moment.
            raise errors[0] if errors else FeedError("the reply has no usable value")
        warnings = () if future else ("there is no forecast for this key and zone, so lowtide makes its own",)
        return Reply(past.over(future), past.end if past else None, warnings=warnings)

    def _first(self, token: str, now: float, errors: list[FeedError], *requests: tuple[str, str]) -> Track:
        """The answer to the first request that the key's plan allows. One that was refused rests for two hours."""
        for request in requests:
            if now < self._refused.get(request, now):
                continue
            try:
                if track := self._ask(token, *request):
                    return track
            except FeedError as error:
                if error.status not in _NOT_IN_PLAN:
                    raise
                self._refused[request] = now + _ASK_AGAIN
                errors.append(error)
        return Track.empty()

    def _ask(self, token: str, endpoint: str, hours: str) -> Track:
        query = {"zone": self.zone, "disableCallerLookup": "true"} | ({"horizonHours": hours} if hours else {})
        body = self._api.get(f"/carbon-intensity/{endpoint}", query, {"auth-token": token})
        try:
            # For a zone that it cannot resolve, the API answers for wherever the caller is.
            if body.get("zone", self.zone).upper() != self.zone:
                raise FeedError(f"the reply is for another zone than {self.zone}; check `zone`")
            return _track([body] if endpoint == "latest" else body[endpoint])
        except MALFORMED:
            return Track.empty()


def _track(rows: Any) -> Track:
    starts = [parse_time(row["datetime"]) for row in rows]
    values = [number(row.get("carbonIntensity")) for row in rows]
    return sanitised(Track.of((start, start + HOUR, value) for start, value in zip(starts, values, strict=True)))
