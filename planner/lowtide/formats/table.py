"""A table's cells by field, and errors that name their line."""

import csv
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import TypeVar

from lowtide.formats.header import Header
from lowtide.formats.limits import MAX_LINE, MAX_ROWS
from lowtide.model.errors import InputError
from lowtide.model.spelling import Spelling

T = TypeVar("T")

_UNKNOWN = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "unknown"})


def is_unknown(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the ways to say so."""
    return cell.lower() in _UNKNOWN


class Table:
    """The rows below a header, without empty rows, comments and repeats of the header. Only known fields are kept."""

    def __init__(self, text: str, source: str, header: Header, spelling: Spelling) -> None:
        self.source = source
        self.header = header
        self.spelling = spelling
        self.lines: list[int] = []
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} lines; split it")
        rows = list(map(itemgetter(*header.columns.values()), self._rows(text)))
        self._cells = {field: [row[i].strip() for row in rows] for i, field in enumerate(header.columns)}

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, field: str) -> bool:
        return field in self._cells

    def heading(self, field: str) -> str:
        """The field's heading as written."""
        return self.header.headings[self.header.columns[field]] if field in self else field

    def cells(self, field: str) -> Sequence[str]:
        """The field's text in each row; empty if the table lacks it."""
        return self._cells[field] if field in self else [""] * len(self)

    def parse(self, field: str, parse: Callable[[str], T], cells: Sequence[str] | None = None) -> list[T | None]:
        """The field's value in each row, or None where unknown. Equal cells are parsed once."""
        cells = self.cells(field) if cells is None else cells
        values: dict[str, T | None] = dict.fromkeys(cells)
        for cell in values:
            try:
                values[cell] = None if is_unknown(cell) else parse(cell)
            except InputError as error:
                raise self.error(cells.index(cell), field, str(error)) from None
        return list(map(values.__getitem__, cells))

    def keep(self, wanted: Sequence[bool]) -> int:
        """Drop the other rows, and return how many they were."""
        if all(wanted):
            return 0
        self.lines = [line for line, kept in zip(self.lines, wanted, strict=True) if kept]
        for field, cells in self._cells.items():
            self._cells[field] = [cell for cell, kept in zip(cells, wanted, strict=True) if kept]
        return len(wanted) - len(self)

    def drop_repeats(self, key: str) -> int:
        """Drop rows that have a `key` and are like an earlier row, as when two exports overlap; return how many."""
        keys = self.cells(key)
        if len(set(keys)) == len(keys):
            return 0
        first: dict[tuple[str, ...], int] = {}
        rows = enumerate(zip(*self._cells.values(), strict=True))
        return self.keep([not keys[row] or first.setdefault(cells, row) == row for row, cells in rows])

    def error(self, row: int, field: str, problem: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.source}, line {self.lines[row]}: {self.heading(field)}: {problem}")

    def _rows(self, text: str) -> Iterator[list[str]]:
        header = self.header
        body = text[header.end :].split("\n")
        if len(longest := max(body, key=len)) > MAX_LINE:
            line = header.line + body.index(longest) + 1
            raise InputError(f"{self.source}, line {line}: is longer than the limit of {MAX_LINE:,} characters")
        quote = '"' if self._free_text is None else None
        reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True, quotechar=quote)
        width, probe = len(header.headings), header.columns[header.layout.required[0]]
        suspects = {"", header.headings[probe]}
        line = header.line + 1
        try:
            for row in reader:
                if (len(row) == width and row[probe].strip() not in suspects) or (row := self._mended(row, line)):
                    self.lines.append(line)
                    yield row
                line = header.line + reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.source}, line {line}: a quote is never closed; close it") from None
        self._check_end(body)

    def _mended(self, row: list[str], line: int) -> list[str]:
        """An odd row at the header's width, or nothing if it holds no data."""
        width = len(self.header.headings)
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or cells == self.header.headings or (cells[0].startswith("#") and len(cells) < width):
            return []
        if len(cells) > width and (at := self._free_text) is not None:
            cells[at : at + len(cells) - width + 1] = ["|".join(cells[at : at + len(cells) - width + 1])]
        if len(cells) > width:
            fix = f"put quotes round any cell that holds {self.header.separator!r}"
            raise InputError(f"{self.source}, line {line}: has {len(cells)} cells under {width} headings; {fix}")
        return cells + [""] * (width - len(cells))

    def _check_end(self, body: list[str]) -> None:
        """An open quote swallows the rows after it, and a download may stop in the middle of a number."""
        if not self.lines:
            return
        last = "\n".join(body[self.lines[-1] - self.header.line - 1 :])
        if self._free_text is not None:
            return
        try:
            row = next(csv.reader([last], delimiter=self.header.separator, skipinitialspace=True, strict=True))
        except csv.Error as error:
            if "unexpected end" in str(error):
                raise InputError(f"{self.source}, line {self.lines[-1]}: a quote is never closed; close it") from None
            return
        before = body[self.lines[-2] - self.header.line - 1] if len(self) > 1 else ""
        if "\n" not in last and len(row) < len(self.header.headings) <= before.count(self.header.separator) + 1:
            fix = "fetch the file again, or end the line if it is whole"
            raise InputError(f"{self.source}, line {self.lines[-1]}: the file stops in the middle of this row; {fix}")

    @property
    def _free_text(self) -> int | None:
        """Where the unquoted text is. With another separator, the table has been through a spreadsheet."""
        header = self.header
        return header.columns.get(header.layout.free_text or "") if header.separator == "|" else None
