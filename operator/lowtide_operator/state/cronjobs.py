"""When a CronJob, a CronWorkflow or a ScheduledSparkApplication is next due."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from lowtide.model.units import parse_span
from lowtide_operator.api.kinds import Json

_MACROS = {
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
}


class NextRun(NamedTuple):
    """A CronJob's next run. If it is `exclusive`, an unfinished run makes it be skipped, or is deleted by it."""

    time: float
    exclusive: bool


def next_run(cronjob: Json, after: float) -> NextRun:
    """The first after that time. A schedule that cannot be read counts as due at once, so that nothing waits on it."""
    spec = cronjob.get("spec") or {}
    exclusive = (spec.get("concurrencyPolicy") or "Allow") != "Allow"
    # A CronWorkflow may have several schedules, and spells its zone in lower case.
    schedules, zone = spec.get("schedules") or [spec.get("schedule")], spec.get("timeZone") or spec.get("timezone")
    return NextRun(min(_next_time(str(schedule).strip(), zone, after) for schedule in schedules), exclusive)


def _next_time(schedule: str, zone: str | None, after: float) -> float:
    if prefixed := re.fullmatch(r"(?:CRON_)?TZ=(\S+)\s+(.*)", schedule):
        zone, schedule = prefixed.groups()
    try:
        if schedule.startswith("@every"):
            return after + parse_span(schedule.removeprefix("@every"))
        # Without a zone the controller manager's own applies, which on managed clusters is UTC.
        since = datetime.fromtimestamp(after, ZoneInfo(zone) if zone and zone != "Local" else UTC)
        return _first_match(_MACROS.get(schedule, schedule).replace("?", "*"), since)
    except (CronSimError, StopIteration, KeyError, ValueError, OSError):
        return after


def _first_match(schedule: str, since: datetime) -> float:
    """If both fields of days are restricted, either may match. To Kubernetes, unlike cron, `*/2` is restricted."""
    minute, hour, day, month, weekday = schedule.split()
    either = [(day, "*"), ("*", weekday)] if "*" not in (day, weekday) else [(day, weekday)]
    return min(next(CronSim(f"{minute} {hour} {one} {month} {other}", since)).timestamp() for one, other in either)
