"""One date and time, as people and spreadsheets spell them."""

import calendar
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from lowtide.model.errors import InputError
from lowtide.model.units import quoted

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
# Only abbreviations with one meaning: CST, IST and BST each have several.
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_OFFSETS |= {"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = re.compile(
    r"(?:^|(?<=[0-9])t|,? (?:at )?)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{1,4})? ?(?P<offset>[-+][0-9]{1,2}(?::?[0-5][0-9])?)?(?: utc)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{1,2})\.?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
_DAY, _MONTH, _YEAR = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})", r"(?P<y>[0-9]{4}|[0-9]{2})"
_NAMED = [re.compile("[-/ ,.]*".join((_DAY, _MONTH, _YEAR))), re.compile("[-/ ,.]+".join((_MONTH, _DAY, _YEAR)))]
_COMPACT = re.compile(r"(?:19|20)[0-9]{6}(?:t?[0-9]{4}(?:[0-9]{2})?(?:z|[-+][0-9]{4})?)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 - a spreadsheet's times have no zone
_SPREADSHEET_DAYS = 36526, 73051  # the years 2000 to 2099
_UNIX_SECONDS = 1e8, 1e10  # 1973 to 2286


class AmbiguousDate(InputError):
    """The day and the month could be either way round."""


def order_shown(text: str) -> str | None:
    """`dmy` or `mdy`, if this date can be read only that way."""
    if match := _YEAR_LAST.match(_WEEKDAY.sub("", text.lower())):
        if int(match[1]) > 12:
            return "dmy"
        if int(match[3]) > 12:
            return "mdy"
    return None


def parse_moment(text: str, order: str | None) -> datetime:
    """A time, aware if it gives its offset. `order` is `dmy` or `mdy`, if known."""
    try:
        moment = _moment(" ".join(text.lower().split()), order) if len(text) < 100 else None
    except InputError:
        raise
    except (ValueError, OverflowError):
        moment = None
    if moment is None or not 1900 < moment.year < 3000:
        raise InputError(f"{quoted(text)} is not a time; write it like 2026-03-01T02:00:00Z")
    return moment


def _moment(text: str, order: str | None) -> datetime | None:
    if _COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:].lstrip('t').upper() or '00'}")
    if re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?", text):
        return _counted(float(text.replace(",", ".")))
    text = _WEEKDAY.sub("", text)
    clock = _CLOCK.search(text)
    day = _day(text if clock is None else text[: clock.start()] + " " + text[clock.end() :], order)
    if day is None or clock is None:
        return day
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), float((clock["second"] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61 or (clock["half"] and hour > 12):
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].startswith("p") else 0)
    return day.replace(tzinfo=_zone(clock["zone"], clock["offset"])) + timedelta(0, second + 60 * minute + 3600 * hour)


def _counted(number: float) -> datetime | None:
    """Days as a spreadsheet counts them, or Unix seconds or milliseconds."""
    if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number % 1 * 86400), days=int(number))
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(seconds, UTC)
    return None


def _day(text: str, order: str | None) -> datetime | None:
    text = text.strip()
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if not order and match[2] != "." and day != month:  # dotted dates put the day first everywhere
            readings = (f"{first} {calendar.month_name[second]}" for first, second in ((day, month), (month, day)))
            if max(day, month) > 12 or not min(day, month):
                return None
            raise AmbiguousDate(f"{text!r} could be {' or '.join(readings)}")
        if order == "mdy":
            day, month = month, day
    elif (match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text)) and match["m"] in _MONTHS:
        year, month, day = int(match["y"]), _MONTHS[match["m"]], int(match["d"])
    else:
        return None
    century = 0 if year >= 100 else 1900 if year >= 70 else 2000
    return datetime(year + century, month, day)  # noqa: DTZ001 - the caller settles the zone


def _zone(name: str | None, offset: str | None) -> tzinfo | None:
    if offset:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1))
    if name and name not in _OFFSETS:
        raise InputError(f"the zone {name.upper()!r} could mean several offsets; write one, like +01:00")
    return timezone(timedelta(hours=_OFFSETS[name])) if name else None
