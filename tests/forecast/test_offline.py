import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowtide.forecast import typical
from lowtide.forecast.estimate import ASSUMED
from lowtide.forecast.offline import Recorded
from lowtide.forecast.sanitise import filled, sanitised
from lowtide.forecast.track import Track
from lowtide.model.errors import InputError
from lowtide.model.units import DAY, HOUR, parse_time
from tests.forecast.support import NOW, Answer, config, hours, region, sdk_body, solar_days, write_csv

IN_2023 = parse_time("2023-06-05T00:00Z")


def record(*regions, start=NOW, span=2 * DAY):
    notes = []
    return Recorded(config(*regions), start=start, end=start + span, note=notes.append), notes


def from_file(tmp_path, values, name="site", now=NOW, **rows):
    return record(region(name, provider="csv", path=write_csv(tmp_path / "grid.csv", values, **rows)), start=now)


def test_a_whole_file_is_used_as_it_is(tmp_path):
    values = solar_days(3)
    recorded, notes = from_file(tmp_path, values)
    assert hours(recorded.actual()[0].intensity, 72) == pytest.approx(values)
    assert (recorded.signal, recorded.sources) == ("average, measured", {"site": "grid.csv"})
    assert (recorded.covered, notes) == ((NOW, NOW + 3 * DAY), [])


def test_rows_that_are_still_to_come_are_not_called_measured(tmp_path):
    now = time.time() // HOUR * HOUR
    assert from_file(tmp_path, [400] * 50, now=now, start=now)[0].signal == "average, estimated"


def test_rows_seconds_apart_keep_their_detail_and_are_weighted_by_time(tmp_path):
    series = from_file(tmp_path, [500, 500, 100, 500], step=3)[0].actual()[0].intensity
    assert series.at(NOW + np.array([5, 6, 8, 9])).tolist() == [500, 100, 100, 500]
    assert series.mean(NOW + 4, NOW + 9) == pytest.approx((2 * 500 + 3 * 100) / 5)


@pytest.mark.parametrize("bad", [[None], [-5], ["NaN"], [1e7], [0] * 10, [0, 0, 0, None, 0, 0, 0]])
def test_an_unknown_value_between_clean_ones_is_not_clean(tmp_path, bad):
    recorded, notes = from_file(tmp_path, [400] * 8 + [100, *bad, 100] + [400] * 40)
    values = hours(recorded.actual()[0].intensity, 48)
    assert values[9 : 9 + len(bad)] == pytest.approx(388)
    assert notes == [f"region site: grid.csv has no usable value for {len(bad)}h; that counts as at least its mean"]


def test_a_brief_zero_is_kept(tmp_path):
    series = from_file(tmp_path, [400, 0, 0, 400])[0].actual()[0].intensity
    assert hours(series, 4).tolist() == [400, 0, 0, 400]


@given(st.lists(st.sampled_from([np.nan, -1, 0, 1e9, np.inf]) | st.floats(1, 900), max_size=40))
def test_filling_leaves_known_values_alone_and_makes_nothing_clean(values):
    if known := sanitised(Track.regular(NOW, HOUR, np.array(values, float))):
        result = filled(known).at(known.edges[:-1])
        assert (result[known.known] == known.values[known.known]).all()
        assert (result[~known.known] >= known.mean()).all()
        assert result.max() <= 900 + 1e-6


@pytest.mark.parametrize("name", ["site", "us-west2"])
def test_the_hours_after_a_short_file_are_not_clean(tmp_path, name):
    recorded, notes = from_file(tmp_path, [500, 400, 300, 100], name)
    assert hours(recorded.actual()[0].intensity, 48)[4:].min() > 325
    assert "ends at 2025-06-02T04:00:00Z; after that, using lowtide's own forecast" in notes[0]


def test_the_hours_before_a_file_are_not_clean(tmp_path):
    recorded, notes = from_file(tmp_path, [100] + [400] * 59, start=NOW + HOUR)
    assert hours(recorded.actual()[0].intensity, 2).tolist() == [395, 100]
    assert "begins at" in notes[0]


def test_a_short_forecast_after_a_long_history_is_extended_with_its_daily_dip(tmp_path):
    recorded, _ = from_file(tmp_path, solar_days(21)[:-21], start=NOW - 20 * DAY)
    tomorrow = hours(recorded.actual()[0].intensity, 24, NOW + DAY)
    assert tomorrow.argmin() == 12
    assert np.ptp(tomorrow) == pytest.approx(200, rel=0.2)


def test_an_old_file_gives_way_to_the_typical_day(tmp_path):
    recorded, notes = from_file(tmp_path, [10] * 48, "europe-west3", start=IN_2023)
    assert hours(recorded.actual()[0].intensity, 24).tolist() == typical.built_in("DE").means[5].tolist()
    assert "using the zone's typical day" in notes[0]
    assert recorded.signal == "average, estimated"


def test_a_very_old_file_of_an_unknown_zone_still_gives_its_usual_day(tmp_path):
    recorded, _ = from_file(tmp_path, solar_days(28), start=parse_time("2010-01-01T00:00Z"))
    assert hours(recorded.actual()[0].intensity, 24).argmin() == 12


def test_an_unknown_region_is_dirty_and_is_told_what_to_set():
    recorded, notes = record(region("basement"), region("attic", mean=120), region("shed", zone="fr"))
    basement, attic, shed = (hours(each.intensity, 24, NOW - 10 * DAY) for each in recorded.actual())
    assert (set(basement), set(attic)) == ({ASSUMED}, {120})
    assert shed.tolist() == typical.built_in("FR").means[4].tolist()
    assert len(notes) == 1
    assert "region basement: its grid is unknown" in notes[0]
    assert "carbon.zone" in notes[0]


def test_bad_files_and_zones_are_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        record(region(provider="csv", path=str(tmp_path / "absent.csv")))
    with pytest.raises(InputError, match=r"grid\.csv: no usable intensity"):
        from_file(tmp_path, [0] * 24)
    with pytest.raises(InputError, match="did you mean 'US-CAL-CISO'"):
        record(region(zone="US-CAL-CIS"))


def test_regions_in_one_zone_share_one_fetch(server):
    server.routes["/current"] = sdk_body([300, 100] * 24)
    source = {"provider": "carbonawaresdk", "url": server.url, "zone": "eastus"}
    recorded, notes = record(region("a", **source), region("b", **source))
    assert [hours(each.intensity, 2).tolist() for each in recorded.actual()] == [[300, 100]] * 2
    assert (len(server.calls), notes) == (1, [])


def test_a_failed_fetch_falls_back_aloud(server):
    server.routes[""] = Answer(b"gone", 410)
    recorded, notes = record(region("europe-west2", provider="neso", url=server.url))
    assert hours(recorded.actual()[0].intensity, 24).tolist() == typical.built_in("GB").means[5].tolist()
    assert notes == [f"region europe-west2: neso GB: {server.url[7:]} answered 410: gone; using the zone's typical day"]


def test_mixed_signals_are_warned_of(tmp_path):
    path = write_csv(tmp_path / "moer.csv", [400] * 48)
    recorded, notes = record(region("a", provider="csv", path=path, signal="marginal"), region("europe-west3"))
    assert "marginal and average signals are mixed (a: marginal" in notes[0]
    assert recorded.signal == "average and marginal, measured and estimated"


def test_files_and_typical_days_need_no_http_library(tmp_path):
    script = f"""
import sys
from lowtide.forecast.offline import Recorded
from lowtide.model.config import Config
carbon = dict(provider="csv", path={write_csv(tmp_path / "grid.csv", [400, 300])!r})
config = Config.model_validate(dict(regions=[dict(name="a", carbon=carbon), dict(name="us-west2")]))
Recorded(config, start={NOW}, end={NOW + DAY}, note=print).actual()
sys.exit("httpx" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def seen(tmp_path, past, future, now):
    """Everything that a replay's planner is given, hour by hour up to `now`."""
    start = IN_2023 - (len(past) - 1) * HOUR
    load = write_csv(
        tmp_path / "load.csv", [*past, *(9 if value else 1 for value in future)], start=start, column="cpu"
    )
    path = write_csv(tmp_path / "grid.csv", [*past, *future], start=start)
    site = region("europe-west3", provider="csv", path=path, inflexible={"provider": "csv", "path": load})
    recorded, _ = record(site, start=IN_2023 - DAY)
    times = now + np.arange(-20 * DAY, 9 * DAY, 900)
    views = [recorded.as_of(moment)[0] for moment in (now - DAY, now - HOUR, now)]
    return [series.at(times) for view in views for series in (view.intensity, view.room["cpu"])]


@pytest.mark.parametrize("ending", [[30], [None], [30, None, None], [0, 0, 0]], ids=str)
@pytest.mark.parametrize("days", [2, 30])
def test_changing_the_future_changes_nothing(tmp_path, days, ending):
    past, now = [*(solar_days(days) / 10).round(1), *ending], IN_2023 + 600
    expected = seen(tmp_path, past, solar_days(5, seed=1), now)
    for future in ([], [900] * 100, [0] * 100, [None] * 50 + [5], [1, None] * 50):
        np.testing.assert_array_equal(seen(tmp_path, past, future, now), expected)


def test_changing_the_present_does_change_the_forecast(tmp_path):
    low, high = (seen(tmp_path, [40] * 50 + [value], [], IN_2023)[-2] for value in (30, 60))
    next_hour = 20 * 96 + 4
    assert high[next_hour] > low[next_hour] + 20


@pytest.mark.parametrize(("now", "used"), [(IN_2023, False), (NOW, True)])
@pytest.mark.parametrize("hours_known", [0, 3])
def test_typical_days_reach_a_replay_only_after_the_years_they_come_from(tmp_path, monkeypatch, now, used, hours_known):
    def forecast():
        first = now - (hours_known - 1) * HOUR
        recorded, _ = from_file(tmp_path, [300] * 48, "europe-west3", now, start=first)
        return hours(recorded.as_of(now)[0].intensity, 48, now).tolist()

    before = forecast()
    monkeypatch.setattr(typical, "built_in", lambda zone: typical.Typical(np.tile(np.arange(1.0, 25), (12, 1))))
    assert (forecast() != before) == used


def test_a_replay_on_typical_days_does_not_see_next_month(monkeypatch):
    def forecast(july):
        days = np.tile(solar_days(1), (12, 1))
        days[6] = july
        monkeypatch.setattr(typical, "built_in", lambda zone: typical.Typical(days))
        now = parse_time("2023-06-30T20:00Z")
        return hours(record(region("europe-west3"), start=now)[0].as_of(now)[0].intensity, 24, now)

    assert forecast(10).tolist() == forecast(900).tolist()
    assert forecast(10).argmin() == 4 + 12


def test_a_replay_knows_the_present_hour_and_the_weeks_before(tmp_path):
    values = solar_days(30)
    recorded, _ = from_file(tmp_path, values, start=NOW - 20 * DAY)
    series = recorded.as_of(NOW + 60)[0].intensity
    assert hours(series, 14 * 24 + 1, NOW - 14 * DAY) == pytest.approx(values[6 * 24 : 20 * 24 + 1])
