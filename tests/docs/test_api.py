"""docs/api.md against the code."""

import re
from importlib import import_module

import pytest

from tests.cluster import ROOT
from tests.docs.manual import blocks

PAGE = ROOT / "docs/api.md"
ROWS = re.findall(r"^\| `(lowtide[\w.]*)` \| (`.*`) \|$", PAGE.read_text(), re.MULTILINE)


@pytest.mark.parametrize(("module", "names"), ROWS, ids=[module for module, _ in ROWS])
def test_the_names_listed_are_the_names_exported(module, names):
    assert sorted(re.findall(r"`(\w+)`", names)) == sorted(import_module(module).__all__)


def test_the_example_runs(capsys):
    exec(*blocks(PAGE, "python"), {})
    assert "Starts in north at 1970-01-01T02:00:00Z" in capsys.readouterr().out
