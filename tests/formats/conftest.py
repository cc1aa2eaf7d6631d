from pathlib import Path

import pytest

from lowtide.formats.config import parse_config
from lowtide.formats.jobs import read_workload
from lowtide.model.resolve import Resolver
from lowtide.model.spelling import Spelling

CONFIG = "{regions: [{name: europe-west3}, {name: europe-north1}], defaults: {home: europe-west3}}"


@pytest.fixture
def write(tmp_path):
    def write(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


class Jobs:
    """Reads paths or a file's content as tasks, and keeps the run times and notes of the last reading."""

    now = 1_700_000_000.0

    def __init__(self, write):
        self._write = write

    def __call__(self, *given, **spelling):
        paths = [
            item if isinstance(item, Path) else self._write(item, f"jobs{i or ''}") for i, item in enumerate(given)
        ]
        resolver = Resolver(parse_config(CONFIG, source="config", folder=Path()))
        notes = []
        options = {"now": self.now, "note": notes.append, "spelling": Spelling(**spelling)}
        tasks, self.runtimes = read_workload([str(path) for path in paths], resolver, **options)
        self.notes = "\n".join(notes)
        return tasks


@pytest.fixture
def jobs(write):
    return Jobs(write)
