import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowtide.model.errors import InputError
from lowtide.model.units import format_span, format_time, parse_quantity, parse_span, parse_time


@pytest.mark.parametrize(
    "text",
    ["90m", "1h30m", "1.5h", "5400s", "PT1H30M", "pt1.5h", "01:30:00", "1:30:00", "0-01:30:00", "0 days 01:30:00",
     "90 min", "1 hour, 30 minutes", "1H 30M", " 90m\n", "0.0625d", "5400000ms"],
)  # fmt: skip
def test_ninety_minutes(text):
    assert parse_span(text) == 5400


@pytest.mark.parametrize("text", ["2d", "P2D", "P1DT24H", "48:00:00", "2-00:00:00", "2 days, 0:00:00", "1d24h"])
def test_two_days(text):
    assert parse_span(text) == 172800


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("90", "has no unit; write 90s, 90m or 90h"),
        ("01:30", "write 1h30m or 1m30s"),
        ("600w", "ten years"),
        *(
            (text, "not a span")
            for text in ["", "-1h", "P1M", "PT", "1mo", "1h30", "1:61:00", "٣h", "nan", "1" * 999 + "h"]
        ),
    ],
)
def test_bad_spans(text, fault):
    with pytest.raises(InputError, match=fault):
        parse_span(text)


@given(st.integers(0, 23), st.integers(0, 59))
def test_a_span_reads_back(hours, minutes):
    assert parse_span(format_span(hours * 3600 + minutes * 60)) == hours * 3600 + minutes * 60


@pytest.mark.parametrize(
    ("text", "want"),
    [("500m", 0.5), ("700m", 0.7), (2, 2), ("+.5", 0.5), ("16Gi", 2**34), ("1G", 1e9), ("1k", 1e3), ("129e6", 129e6),
     ("1E", 1e18), ("1E3", 1e3), ("1.5Ki", 1536), ("250000u", 0.25)],
)  # fmt: skip
def test_quantities(text, want):
    assert parse_quantity(text) == want


@pytest.mark.parametrize(
    "text", ["", "-1", "1K", "16GB", "1 Gi", "1e3Gi", "1e999", "9Ei", "inf", "1_000", "8\n8", True]
)
def test_bad_quantities(text):
    with pytest.raises(InputError):
        parse_quantity(text)


def test_times():
    assert format_time(parse_time("2026-03-01t04:00:00+02:00")) == "2026-03-01T02:00:00Z"
    with pytest.raises(InputError, match="not a time"):
        parse_time("1701011200000")  # Python would read this as January 1701
