"""WattTime v3: marginal or average intensity, every five minutes."""

from typing import Any

from lowtide.forecast.access import Access, FeedError
from lowtide.forecast.feeds import MALFORMED, Feed, Reply, number
from lowtide.forecast.http import Api
from lowtide.forecast.track import Track
from lowtide.model.errors import InputError
from lowtide.model.sources import CarbonSource
from lowtide.model.units import DAY, format_time, parse_time

_GRAMS_PER_KWH = {"lbs_co2_per_mwh": 0.45359237, "g_co2_per_kwh": 1.0}
_SIGNALS = {"marginal": "co2_moer", "average": "co2_aoer"}
_NOT_IN_PLAN = (400, 403, 404, 422)


class Client(Feed):
    """The forecast, and the history where the account may read it: four weeks at first, and then the last day."""

    default_signal = "marginal"

    def __init__(self, source: CarbonSource, access: Access) -> None:
        super().__init__(source, access)
        self._api = Api(source.url or "https://api.watttime.org", source.timeout)
        self._token = ""
        self._look_back = 28 * DAY

    @classmethod
    def zone_for(cls, region: str, given: str | None) -> str:
        if given:
            return given.upper()
        raise InputError("is required; set it to WattTime's name for the grid region, such as CAISO_NORTH")

    def fetch(self, now: float) -> Reply:
        future, issued, refusal = Track.empty(), None, None
        try:
            future, issued = self._ask("/v3/forecast", {"horizon_hours": "72"})
        except FeedError as error:
            if error.status not in _NOT_IN_PLAN or not self._token:
                raise
            refusal = error
        past = self._history(now)
        if refusal and not past:
            raise refusal
        warnings = (f"there is no forecast ({refusal}), so lowtide makes its own",) if refusal else ()
        return Reply(past.over(future), past.end if past else None, issued, warnings)

    def _history(self, now: float) -> Track:
        try:
            past, _ = self._ask(
                "/v3/historical", {"start": format_time(now - self._look_back), "end": format_time(now)}
            )
        except (FeedError, *MALFORMED):
            return Track.empty()
        self._look_back = DAY
        return past.trimmed()

    def _ask(self, path: str, query: dict[str, str]) -> tuple[Track, float | None]:
        body = self._get(path, {"region": self.zone, "signal_type": _SIGNALS[self.signal], **query})
        meta = body.get("meta") or {}
        if (factor := _GRAMS_PER_KWH.get(meta.get("units", "lbs_co2_per_mwh"))) is None:
            raise FeedError("the reply is not in a unit of carbon intensity")
        step = meta.get("data_point_period_seconds") or 300
        points = [(parse_time(row["point_time"]), number(row.get("value")) * factor) for row in body["data"]]
        issued = parse_time(meta["generated_at"]) if meta.get("generated_at") else None
        return Track.of((start, start + step, value) for start, value in points), issued

    def _get(self, path: str, query: dict[str, str]) -> Any:
        """A token lasts half an hour. Once it is refused, log in again."""
        if self._token:
            try:
                return self._api.get(path, query, self._api.bearer(self._token))
            except FeedError as error:
                if error.status != 401:
                    raise
        self._token = ""
        login = (self.access.key("watttime", self.source.secret, name) for name in ("username", "password"))
        self._token = self._api.get("/login", headers=self._api.basic(*login))["token"].strip()
        return self._api.get(path, query, self._api.bearer(self._token))
