"""Numbers in a table, whichever decimal mark and digit grouping it uses."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from lowtide.formats.table import Table
from lowtide.model.errors import InputError
from lowtide.model.series import Floats
from lowtide.model.units import quoted

_SPACES = " \u00a0\u202f\u2009'’"
_DIGITS = re.compile(rf"[0-9]+(?:[.,][0-9]+|[{_SPACES}][0-9]{{3}}(?![0-9]))*")
_UNUSUAL = re.compile(rf",|[0-9][{_SPACES}][0-9]")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_AMOUNT = re.compile(rf"[-+]?{_DIGITS.pattern} ?[A-Za-z]*")
_READINGS = {
    mark: re.compile(rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]+)?")
    for mark, group in (".,", ",.")
}


def read_amounts(table: Table, field: str, parse: Callable[[str], float]) -> list[float | None]:
    """A column of numbers that may have units. `parse` sees them with a decimal point and no grouping."""
    if _is_plain(table, field):
        return table.parse(field, parse)
    rewrite = partial(_with_point, table, _decimal_mark(table, field))
    return table.parse(field, lambda cell: parse(_DIGITS.sub(rewrite, cell)))


def read_numbers(table: Table, field: str) -> Floats:
    """A column of bare numbers, with NaN where unknown."""
    try:
        if _is_plain(table, field):
            return np.array(table.cells(field), float)
    except ValueError:
        pass
    return np.array(read_amounts(table, field, parse_number), float)


def parse_number(text: str) -> float:
    """A bare number."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{quoted(text)} is not a number; write it like 123.4") from None


def parse_count(text: str) -> float:
    """A bare number that is finite and not negative."""
    if not 0 <= (number := parse_number(text)) < math.inf:
        raise InputError(f"{quoted(text)} is out of range; it must be 0 or more")
    return number


def _is_plain(table: Table, field: str) -> bool:
    if table.spelling.decimal == "comma" or table.header.separator == ";":
        return False
    return not _UNUSUAL.search("\n".join(table.cells(field)))


def _decimal_mark(table: Table, field: str) -> str | None:
    """The mark that the user gave, or that the column shows, or else that the other columns show."""
    if table.spelling.decimal:
        return "," if table.spelling.decimal == "comma" else "."
    marks = _marks_shown(table.cells(field))
    if not marks and _EITHER.search("\n".join(table.cells(field))):
        marks = set().union(*(_marks_shown(table.cells(other)) for other in table.header.columns))
    return marks.pop() if len(marks) == 1 else None


def _marks_shown(cells: Iterable[str]) -> set[str]:
    numbers = (_DIGITS.findall(cell)[0] for cell in set(cells) if _AMOUNT.fullmatch(cell))
    return {marks[0] for number in numbers if len(marks := _possible_marks(number)) == 1}


def _possible_marks(number: str) -> Sequence[str]:
    return [mark for mark, pattern in _READINGS.items() if pattern.fullmatch(number)]


def _with_point(table: Table, mark: str | None, match: re.Match[str]) -> str:
    number = match[0]
    marks = _possible_marks(number)
    if not marks:
        return number
    if mark is None and _EITHER.fullmatch(number):
        readings = f"{number.replace(',', '.')} or {re.sub('[.,]', '', number)}"
        raise InputError(f"{number!r} could be {readings}; {table.spelling.advice('decimal', 'point', 'comma')}")
    used = mark if mark in marks else marks[0]
    return re.sub(rf"[^0-9{used}]", "", number).replace(",", ".")
