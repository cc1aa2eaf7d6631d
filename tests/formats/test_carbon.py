import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lowtide.formats.carbon import read_carbon
from lowtide.formats.load import read_load
from lowtide.model.errors import InputError
from lowtide.model.spelling import Spelling
from lowtide.model.units import format_time, parse_time

START = parse_time("2023-06-13T22:00:00Z")
EXPORT = """\
Datetime (UTC),Zone Id,Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA),Data Estimated
2023-06-13 22:00:00,DE,1,100.5,false
2023-06-13 23:00:00,DE,2,200,true
2023-06-14 00:00:00,DE,3,1300,false
"""


def hours(readings):
    return list((np.append(readings.times, readings.end) - START) / 3600)


def hourly(*offsets):
    return "time,intensity\n" + "".join(f"{format_time(START + 3600 * hour)},{hour + 1}\n" for hour in offsets)


@pytest.mark.parametrize(
    "content",
    [
        EXPORT,
        EXPORT.replace("LCA", "Life cycle").encode("cp1252", "replace"),
        "Report\n\nTIME;INTENSITY\n14.06.2023 00:00;1.300\n\n13.06.2023 23:00;200\n13.06.2023 22:00;100,5\n",
        "time,intensity\n2023-06-14T00:00+02:00,100.5\n2023-06-13T23:00Z,\n2023-06-13T23:00Z,200\n2023-06-13T24:00Z,1300",
        "date,start,end,actual\n2023-06-13,22:00,23:00,100.5\n2023-06-13,23:00,00:00,200\n2023-06-14,00:00,01:00,1300",
        "Date\tTime\tIntensity (kg/kWh)\n6/13/2023\t10:00 PM\t0.1005\n6/13/2023\t11:00 PM\t.2\n6/14/2023\t0:00\t1.3",
        f"timestamp,actual,forecast\n{START},100.5,9\n{START + 3600},null,200\n{START + 7200},1300,9\n",
    ],
)
def test_layouts_and_spellings(write, content):
    readings = read_carbon(write(content))
    assert hours(readings) == [0, 1, 2, 3]
    assert_allclose(readings.values, [100.5, 200, 1300])


def test_another_column_and_what_the_file_says_of_itself(write):
    readings = read_carbon(write(EXPORT), column="direct")
    assert (list(readings.values), readings.zone, readings.estimated) == ([1, 2, 3], "DE", 1 / 3)


def test_pounds_per_megawatt_hour(write):
    assert read_carbon(write("time,intensity lbs/MWh\n2023-06-13,1000\n")).values == pytest.approx([453.59237])


def test_an_unknown_value_is_never_a_number(write):
    rows = "".join(f"2023-06-0{day},{cell}\n" for day, cell in enumerate(["0", "", "NaN", "-1", "n/a", "inf"], 1))
    assert_array_equal(read_carbon(write("time,intensity\n" + rows)).values, [0] + [np.nan] * 5)


def test_a_hole_in_a_steady_file_is_a_gap(write):
    readings = read_carbon(write(hourly(*range(6), 7, 20)))
    assert hours(readings) == [0, 1, 2, 3, 4, 5, 7, 8, 20, 21]
    assert list(np.flatnonzero(np.isnan(readings.values))) == [7]


def test_uneven_rows_hold_until_the_next(write):
    assert list(read_carbon(write(hourly(0, 1, 2, 10, 30))).values) == [1, 2, 3, 11, 31]


def test_later_rows_do_not_decide_a_gap(write):
    assert not np.isnan(read_carbon(write(hourly(0, *range(10, 30)))).values).any()


@pytest.mark.parametrize("direction", [1, -1], ids=["oldest-first", "newest-first"])
@pytest.mark.parametrize(("day", "clock"), [("2023-10-29", [1, 2, 2, 3]), ("2023-03-26", [0, 1, 3, 4])])
def test_clock_changes(write, day, clock, direction):
    rows = [f"{day} 0{hour}:00,{value}\n" for value, hour in enumerate(clock)][::direction]
    readings = read_carbon(write("time,intensity\n" + "".join(rows)), spelling=Spelling(timeZone="Europe/Berlin"))
    assert (list(np.diff(readings.times)), list(readings.values)) == ([3600] * 3, [0, 1, 2, 3])
    assert format_time(readings.times[1]) == f"{day}T00:00:00Z"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (
            "time,intensity\n2023-10-29 02:00,1\n2023-10-29 02:00,2\n",
            "line 3: time: line 2 has the same time.*timeZone",
        ),
        ("time,intensity\n03/04/2023,1\n", "set `dateOrder: dmy` or `dateOrder: mdy`"),
        ("time,intensity\n2023-04-03,high\n", "line 2: intensity: 'high' is not a number"),
        ("time,intensity\n2023-04-03,\n", "no row has a value"),
        ("time,intensity\n,1\n", "line 2: time: is empty"),
        ("time,intensity\n", "no rows"),
        ("time,price\n2023-04-03,1\n", "no intensity column"),
        (EXPORT.replace("DE,3", "FR,3"), "mixes the zones DE and FR"),
        (EXPORT[: EXPORT.index("00,false")], "line 4: the file stops in the middle"),
    ],
)
def test_faults(write, text, fault):
    with pytest.raises(InputError, match=fault):
        read_carbon(write(text))


def test_a_time_that_the_clocks_skipped(write):
    with pytest.raises(InputError, match="skipped"):
        read_carbon(write("time,intensity\n2023-03-26 02:30,1\n"), spelling=Spelling(timeZone="Europe/Berlin"))


def test_load(write):
    load = read_load(write("Time,CPU,memory,amd.com/gpu,note\n2023-06-14,600,,1,x\n2023-06-13,500m,1Ti,0,y\n"))
    assert {name: list(series.values) for name, series in load.items()} == {
        "cpu": [0.5, 600],
        "memory": [2**40],
        "amd.com/gpu": [0, 1],
    }
    with pytest.raises(InputError, match="names no resource"):
        read_load(write("time,watts\n2023-06-14,1\n"))


@pytest.mark.parametrize(
    ("name", "start", "step", "column"),
    [
        ("exports/cats_carbon_intensity_24h.csv", "2023-05-04T12:30:00Z", 1800, 3),
        ("exports/electricitymaps_portal_new_header_GB.csv", "2023-01-01T00:00:00Z", 3600, 5),
        ("exports/ichnos_date_start_end.csv", "2023-11-14T23:30:00Z", 1800, 3),
        ("exports/neso_website_download.csv", "2024-01-01T00:00:00Z", 1800, 1),
        ("carbon/DE_2023_hourly.csv", "2023-01-01T00:00:00Z", 3600, 5),
        ("carbon/DE_2024_hourly.csv", "2024-01-01T00:00:00Z", 3600, 5),
    ],
)
def test_real_files(shared, name, start, step, column):
    path = shared / "data" / name
    want = [float(row[column]) for row in list(csv.reader(path.read_text("utf-8").splitlines()))[1:]]
    readings = read_carbon(path)
    assert list(readings.values) == want
    assert_array_equal(np.append(readings.times, readings.end), parse_time(start) + step * np.arange(len(want) + 1))
