"""Carbon files on a fast clock: each row lasts one short slot, from now."""

import csv
import time
from collections.abc import Iterable
from itertools import dropwhile, islice
from pathlib import Path

from lowtide.model.units import format_time


def write_carbon(path: Path, values: Iterable[float], *, slot: float, start: float | None = None) -> dict[str, str]:
    """Give each slot one value, from the slot that holds `start` (now). Returns the region's `carbon` setting."""
    first = (time.time() if start is None else start) // slot * slot
    rows = (f"{format_time(first + index * slot)},{value}\n" for index, value in enumerate(values))
    path.write_text("time,intensity\n" + "".join(rows))
    return {"provider": "csv", "path": str(path)}


def export_rows(path: Path, *, since: str = "", count: int | None = None) -> list[float]:
    """Life-cycle intensities of an Electricity Maps export, from the date `since` (as in 2023-06-01)."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    column = next(index for index, name in enumerate(header) if "LCA" in name or "life cycle" in name.lower())
    return [float(row[column]) for row in islice(dropwhile(lambda row: row[0] < since, rows), count) if row[column]]
