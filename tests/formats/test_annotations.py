import calendar
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowtide.model.annotations import PREFIX, RULES, Annotations
from lowtide.model.errors import FieldError
from lowtide.model.units import parse_time


def read(**given):
    return Annotations.read({PREFIX + name: value for name, value in given.items()})


def test_every_annotation_has_a_rule():
    assert list(RULES) == list(Annotations.model_fields)


def test_meanings():
    assert read(volume="32").run_time(cpus=8) == 4 * 3600
    assert read(volume="32", duration="1h").run_time(cpus=8) == 3600
    assert read(deadline="12h").finish_by(100) == 100 + 12 * 3600
    assert read(deadline="2026-03-01 04:00+02:00").finish_by(100) == parse_time("2026-03-01T02:00:00Z")
    assert read(release="True").released
    assert not read(release="false").released
    assert (read(pausable="4h").shortest_stretch, read(restart="10m").restart_time) == (4 * 3600, 600)
    assert (read().shortest_stretch, read().restart_time, read(restart="0").restart_time) == (None, 0, 0)
    assert read().run_time(1) is read().finish_by(0) is None


@pytest.mark.parametrize(
    ("name", "text"),
    [("volume", "lots"), ("volume", "0.0"), ("volume", "-1"), ("volume", "inf"), ("volume", ""), ("volume", "1,5"),
     ("duration", "4"), ("duration", "0h0m"), ("priority", "-1"), ("priority", "0"), ("priority", "a b"),
     ("deadline", "2026-03-01"), ("deadline", "2026-03-01T02:00:00"), ("deadline", "0s"), ("deadline", "tomorrow"),
     ("home", "a,b"), ("home", "europe-*"), ("regions", "a;b"), ("release", "yes"),
     ("pausable", "true"), ("pausable", "0h"), ("pausable", "4"), ("restart", "-1m"), ("restart", "10")],
)  # fmt: skip
def test_a_bad_value_names_the_annotation_and_the_fix(name, text):
    with pytest.raises(FieldError, match=re.escape(f"{PREFIX}{name}: must be {RULES[name].fix}")):
        read(**{name: text})


@pytest.mark.parametrize(("name", "meant"), [("dedline", "deadline"), ("region", "regions"), ("Volume", "volume")])
def test_a_near_miss_is_refused(name, meant):
    with pytest.raises(FieldError, match=f"did you mean '{PREFIX}{meant}'"):
        read(**{name: "1"})


def test_other_annotations_are_not_ours():
    assert Annotations.read({"lowtide.dev/colour": "x", "operator.lowtide.dev/volume": "x"}) == Annotations()


def test_over_ten_years_is_refused():
    with pytest.raises(FieldError, match="CPU-hours"):
        read(volume="1000000").run_time(cpus=1)
    with pytest.raises(FieldError, match="deadline"):
        read(deadline="9999d").finish_by(0)


@pytest.mark.parametrize("year", [2000, 2024, 2026, 2100])
def test_the_deadline_rule_knows_the_calendar(year):
    for month in range(1, 13):
        days = [day for day in range(33) if RULES["deadline"].accepts(f"{year}-{month:02}-{day:02}T00:00:00Z")]
        assert days == list(range(1, calendar.monthrange(year, month)[1] + 1))


@given(st.from_regex(re.compile(RULES["deadline"].patterns[0], re.ASCII)).filter(RULES["deadline"].accepts))
def test_whatever_the_rule_accepts_has_a_meaning(text):
    try:
        outcome = read(deadline=text).finish_by(0)
    except FieldError as error:
        outcome = error.problem
    assert isinstance(outcome, float) or "ten years" in outcome
