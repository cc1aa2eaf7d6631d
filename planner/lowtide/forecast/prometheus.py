"""Inflexible load from Prometheus' range queries."""

import math
from typing import Any

import numpy as np

from lowtide.forecast.access import Access, FeedError
from lowtide.forecast.feeds import MALFORMED
from lowtide.forecast.http import Api
from lowtide.forecast.track import Track
from lowtide.model.sources import LoadSource

_STEP = 300
_MAX_POINTS = 10_000
"""Prometheus refuses a range of more than 11,000."""


def query_load(source: LoadSource, access: Access, start: float, end: float) -> dict[str, Track]:
    """Each resource's load over that span, with a last sample at `end`. Raises FeedError."""
    api = Api(source.url or "", source.timeout)
    token = access.key("prometheus", source.secret, "token", required=False)
    step = max(_STEP, math.ceil((end - start) / _MAX_POINTS))
    count, last = int((end - start) // step) + 1, math.ceil(end)
    first = last - (count - 1) * step
    span = {"start": str(first), "end": str(last), "step": str(step)}
    load = {}
    for resource, query in source.queries.items():
        try:
            body = api.get("/api/v1/query_range", {"query": query, **span}, api.bearer(token) if token else None)
            load[resource] = _summed(body["data"]["result"], first, step, count)
        except FeedError as error:
            raise FeedError(f"the query for {resource}: {error}", retry_after=error.retry_after) from None
        except MALFORMED:
            raise FeedError(f"the query for {resource}: the reply is not Prometheus'; check `url`") from None
        if not load[resource]:
            raise FeedError(f"the query for {resource} matches nothing; if that means no load, add `or vector(0)`")
    return load


def _summed(result: Any, first: int, step: int, count: int) -> Track:
    total, seen = np.zeros(count), np.zeros(count, bool)
    for series in result:
        times, values = np.array(series["values"], float).reshape(-1, 2).T
        index = np.round((times - first) / step).astype(int)
        usable = (index >= 0) & (index < count) & np.isfinite(values) & (values >= 0)
        total[index[usable]] += values[usable]
        seen[index[usable]] = True
    return Track.regular(first, step, np.where(seen, total, np.nan)).trimmed()
