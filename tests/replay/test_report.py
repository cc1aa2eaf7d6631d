"""The report as Chromium shows it, on schedules whose figures can be worked by hand."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from lowtide.model.config import Config
from lowtide.model.pausing import Pausing, Stretch
from lowtide.model.schedule import Unplaced
from lowtide.model.series import Series
from lowtide.model.snapshot import Region
from lowtide.model.task import Task
from lowtide.model.units import DAY, HOUR, parse_time
from lowtide.replay import replay, sample
from lowtide.replay.report import render
from lowtide.replay.result import Replay, outcome_of
from tests.cluster import tools

START = parse_time("2025-06-02T00:00:00Z")
CONFIG = Config(watts={"cpu": 1000})
COAL = Region("coal", Series.regular(START, 2 * HOUR, [500, 300, 800]))
HYDRO = Region("hydro", Series.constant(100))
MARKUP = "<script>document.title='ran'</script><img src=x>\"'&amp;{{7*7}}"


def task(name="etl", *, submit=START, home="coal", team="data", priority="low", weight=1):
    """Ten kWh in one hour, due in four."""
    due = submit + 4 * HOUR
    return Task(name, 0, team, submit, HOUR, {"cpu": 10}, priority, weight, due - HOUR, due, home, (home,))


def replay_of(moves, *, regions=(COAL, HYDRO), policies=("lowtide", "immediate"), **more):
    """`moves` holds (task, region, hours waited), which every policy but the baseline follows."""
    base = [(one, one.home, one.submit, one.submit + HOUR) for one, _, _ in moves]
    runs = [(one, at, one.submit + hours * HOUR, one.submit + (hours + 1) * HOUR) for one, at, hours in moves]
    curves = {region.name: Series.constant(20) for region in regions}
    baseline, moved = outcome_of(base, base, {}, regions, CONFIG), outcome_of(runs, base, {}, regions, CONFIG)
    known = {"immediate": baseline, "lowtide": replace(moved, curves=curves)}
    outcomes, sources = {name: known.get(name, moved) for name in policies}, {one.name: "a.csv" for one in regions}
    return replace(Replay(CONFIG, regions, "history", "average, measured", sources, outcomes, baseline), **more)


@cache
def long_replay(days):
    """Twelve regions and forty teams, with long names."""
    rng = np.random.default_rng(0)
    hours = np.arange(24 * days + 48)
    regions = [
        Region(f"northamerica-northeast{k}", Series.regular(START, HOUR, 60 * k + rng.uniform(20, 200, len(hours))))
        for k in range(12)
    ]
    names = [region.name for region in regions]
    tasks = [
        task(f"job-{k}-{'x' * 200}", submit=START + at, home=names[k % 12], team=f"{'team' * 12}-{k % 40}")
        for k, at in enumerate(rng.uniform(0, days * DAY, 12_000))
    ]
    return replay_of([(one, names[rng.integers(12)], rng.uniform(0, 3.1)) for one in tasks], regions=regions)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tools.chromium())


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report from a file, and fails the test if the page asks for anything else or logs an error."""
    context, trouble, path = browser.new_context(offline=True), [], tmp_path / "report.html"
    context.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    context.on("console", lambda message: trouble.append(message.text))

    def open_report(result, *, width=1100, theme="light"):
        path.write_text(render(result), encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=theme)
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert trouble == []


def rows(page, selector):
    return [" ".join(text.split()) for text in page.locator(f"{selector} tbody tr").all_inner_texts()]


@pytest.mark.slow
def test_the_figures_are_those_of_the_schedule(show):
    urgent = task("pay", team="billing", priority="high", weight=4)
    page = show(replay_of([(task(), "coal", 2), (task("train"), "hydro", 4), (urgent, "coal", 0)]))
    assert page.inner_text("h1") == (
        "lowtide would have saved 6.00 kg of CO₂e (40.0%), at a mean wait of 2.0 h, with 1 of 3 tasks late."
    )
    assert rows(page, "#policies")[0].endswith("9.00 kg 40.0% 1 2.0 h 3.8 h 1.6 33.3%")
    assert rows(page, "#saving") == ["Running at other times 1.00 kg lost", "Running in other regions 7.00 kg saved"]
    assert rows(page, "#moves") == ["hydro 100 10 0", "coal 480 20 30", "coal → hydro 1 10 7.00 kg"]
    assert rows(page, "#waits") == [
        "high 0 s 0 s 0 s 1 0",
        "low 3.0 h 0 s 3.9 h 2 1",
        "data 3.0 h 0 s 3.9 h 2 1",
        "billing 0 s 0 s 0 s 1 0",
        "train data low 1.0 h",
    ]
    assert "sample" not in page.inner_text("body")


@pytest.mark.slow
def test_the_chart_puts_load_where_and_when_it_ran(show):
    page = show(replay_of([(task(), "coal", 3)], regions=[COAL]))
    plot = page.locator(".cpus svg")
    filled = """(svg, kind) => [[.1, 75], [.6, 75], [.9, 75], [.9, 25]].map(([x, y]) =>
        svg.querySelector(kind).isPointInFill(new DOMPoint(x * svg.viewBox.baseVal.width, y)))"""
    assert page.inner_text(".cpus span") == "20 CPUs"
    assert plot.evaluate(filled, ".load") == [False, False, True, False]
    assert plot.evaluate(filled, ".curve") == [True] * 4
    assert page.locator(".axis span").all_inner_texts() == ["01:00", "02:00", "03:00"]
    assert "one region" in page.inner_text("#saving")
    assert page.locator("#moves").count() == 0


@pytest.mark.parametrize(
    ("hours", "policies", "opening"),
    [
        (4, ["lowtide"], "lowtide would have emitted 3.00 kg more CO₂e (60.0%)"),
        (1, ["lowtide"], "lowtide would have made almost no difference to carbon, at a mean wait of 1.0 h"),
        (2, ["immediate", "greenest-window"], "The greenest-window policy would have saved 2.00 kg"),
        (2, ["sequential", "lowtide"], "lowtide would have saved 2.00 kg"),
        (2, ["immediate"], "Run as soon as they fit, these jobs would have emitted 5.00 kg"),
    ],
    ids=["a-loss", "no-change", "without-lowtide", "without-the-baseline", "baseline-alone"],
)
@pytest.mark.slow
def test_the_opening_claims_only_what_was_run(show, hours, policies, opening):
    page = show(replay_of([(task(), "coal", hours)], policies=policies))
    assert page.inner_text("h1").startswith(opening)
    assert {row.split()[0] for row in rows(page, "#policies")} == {*policies, "immediate"}
    assert ("Capacity curve" in page.inner_text(".legend")) == ("lowtide" in policies)


@pytest.mark.slow
def test_jobs_that_draw_no_power_make_no_nonsense(show):
    page = show(replay_of([(task()._replace(requests={}), "hydro", 0)]))
    assert "almost no difference" in page.inner_text("h1")
    assert not re.search(r"\b(nan|inf)\b", page.content())


@pytest.mark.slow
def test_what_flatters_or_blurs_the_figures_is_admitted(show):
    result = replay_of([(task(), "coal", 2)], forecast="perfect")
    result.baseline.runs[0] = (task()._replace(home=None), "coal", START, START + HOUR)
    page = show(result)
    assert "a perfect forecast" in page.inner_text("header")
    assert "1 task had no home" in page.inner_text("#assumptions")


@pytest.mark.slow
def test_a_real_run_of_the_sample_says_what_it_is(show):
    result = replace(replay(sample.tasks()[:8], sample.CONFIG), sample=True)
    page = show(result)
    assert "This input is a sample" in page.inner_text("header")
    assert f"({result.summary('lowtide').saving_percent:.1f}%)" in page.inner_text("h1")
    assert page.locator("figure").count() == len(sample.CONFIG.regions)


@pytest.mark.slow
def test_names_stay_text(show):
    named = task(MARKUP, team=MARKUP, priority=MARKUP)
    page = show(replay_of([(named, "coal", 4)], unplaced=[Unplaced(named, MARKUP)], sources={"coal": MARKUP}))
    assert page.inner_text("body").count(MARKUP) == 8
    assert page.locator("script, img").count() == 0
    assert "1 task fit no region" in page.inner_text("header")


def paused_replay(stretches):
    """A task of two hours, with restarts of half an hour, that ran in these hours."""
    one = task(MARKUP)._replace(duration=2 * HOUR, deadline=START + 6 * HOUR, pausing=Pausing(HOUR, HOUR / 2))
    spans = [Stretch(START + start * HOUR, START + end * HOUR) for start, end in stretches]
    grid = [Region("coal", Series.regular(START, HOUR, [100, 900, 900, 200]))]
    base, runs = [(one, "coal", START, START + 2 * HOUR)], [(one, "coal", START, spans[-1].end)]
    outcome = outcome_of(runs, base, {}, grid, CONFIG, {one.key: spans} if spans[1:] else {})
    return Replay(
        CONFIG, grid, "history", "average", {}, {"lowtide": outcome}, outcome_of(base, base, {}, grid, CONFIG)
    )


@pytest.mark.parametrize("width", [340, 1280])
@pytest.mark.slow
def test_a_paused_task_shows_its_stretches_and_what_its_restarts_cost(show, width):
    page = show(paused_replay([(0, 1), (3, 4.5)]), width=width)
    assert "Restarts added 30 min of run time and 5 kWh" in page.inner_text("#pauses")
    assert rows(page, "#pauses") == [f"{MARKUP} {'4.5 h 1 2.0 h' if width > 340 else '1'} 6.00 kg"]
    is_filled = "(path, hours) => hours.map(hour => path.isPointInFill(new DOMPoint(120 * hour / 4.5, 90)))"
    assert page.locator("#pauses path.load").evaluate(is_filled, [0.9, 1.1, 2.9, 3.1]) == [True, False, False, True]
    assert "No task is interrupted" not in page.inner_text("body")
    assert page.evaluate(_FAULTS) == []


@pytest.mark.slow
def test_pauses_are_mentioned_only_where_a_task_allowed_them(show):
    assert "1 task allowed pauses, and none was paused" in show(paused_replay([(0, 2)])).inner_text("#pauses")
    assert show(replay_of([(task(), "coal", 2)])).locator("#pauses").count() == 0


_FAULTS = """() => {
    const light = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(v => ((v / 255 + .055) / 1.055) ** 2.4)
        .reduce((sum, v, i) => sum + v * [.2126, .7152, .0722][i], .05);
    const behind = (e, own = getComputedStyle(e).backgroundColor) =>
        own == 'rgba(0, 0, 0, 0)' ? behind(e.parentElement) : own;
    const faults = [];
    for (const e of document.body.querySelectorAll('*')) {
        if (![...e.childNodes].some(n => n.nodeType == 3 && n.data.trim()) || !e.checkVisibility()) continue;
        if (e.closest('thead')?.offsetWidth <= 1) continue;
        const style = getComputedStyle(e), ratio = light(style.color) / light(behind(e));
        if (Math.max(ratio, 1 / ratio) < 4.5) faults.push('faint: ' + e.innerText);
        if (parseFloat(style.fontSize) < 11) faults.push('small: ' + e.innerText);
        if (e.getBoundingClientRect().right > innerWidth || e.scrollWidth > e.clientWidth + 1)
            faults.push('cut: ' + e.innerText);
    }
    return faults;
}"""


@pytest.mark.parametrize(("width", "theme"), [(340, "light"), (375, "dark"), (850, "dark"), (1280, "light")])
@pytest.mark.slow
def test_text_is_legible_and_nothing_is_cut(show, width, theme):
    page = show(replace(long_replay(7), sample=True), width=width, theme=theme)
    assert page.evaluate(_FAULTS) == []
    assert page.evaluate("document.documentElement.scrollWidth") == width
    red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
    assert (red < 128) == (theme == "dark")


@pytest.mark.parametrize(("days", "figures"), [(7, 12), (92, 24), (800, 24)])
@pytest.mark.slow
def test_a_long_trace_stays_small_and_its_tables_still_add_up(show, days, figures):
    result = long_replay(days)
    page = show(result)
    assert len(page.content()) < 120_000
    assert page.locator("figure").count() == figures
    teams = rows(page, ".waits:nth-of-type(2)")
    assert teams[-1].startswith("All others")
    assert sum(int(row.split()[-2].replace(",", "")) for row in teams) == 12_000
    assert f"the worst 10 of {result.summary('lowtide').missed_deadlines}" in page.inner_text("#waits")
