"""The Grafana dashboard: carbon saved, then cost, then each region, then fairness, then health.

Every query aggregates away `instance` and `pod`, so that a change of leader does not break a line.
"""

from itertools import count

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

from tools.generate.panels import Panels, bands, figure, graph, look, variable

TEAMS = '{namespace=~"$namespace"}'
REGION = 'region=~"$region"'
GRAMS = "massg"
OR_ZERO = "or on () 0 * max(lowtide_leader == 1)"  # nothing to count is 0, but no operator is no data


def render() -> str:
    """The dashboard's JSON."""
    board = (
        dashboard.Dashboard("lowtide")
        .uid("lowtide")
        .tags(["lowtide", "carbon"])
        .time("now-7d", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(variable("region", "lowtide_carbon_intensity_grams_per_kwh"))
        .with_variable(variable("namespace", "lowtide_jobs").all_value(".+"))
    )
    rows = {
        "Carbon": _carbon(),
        "Cost": _cost(),
        "Regions": _regions(),
        "Fairness": _fairness(),
        "Run times": _run_times(),
        "Pauses": _pauses(),
        "Health": _health(),
    }
    ids = count(1)
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    return str(JSONEncoder(sort_keys=True, indent=2).encode(board.build())) + "\n"


def _carbon() -> Panels:
    saved, baseline = _total("carbon_saved_grams"), _total("carbon_baseline_grams_total")
    emitted, energy = _total("carbon_emitted_grams_total"), _total("energy_joules_total")
    expected, trial = _total("carbon_expected_saving_grams"), _total("dry_run_saved_grams")
    against = "against running each job from its submission, unmoved. Below zero, shifting did harm."
    gain = bands("red", 0, "green")
    return [
        figure("Carbon saved", f"CO2e of all finished jobs, {against}", GRAMS, saved).thresholds(gain),
        figure("Share saved", "Of the baseline.", "percentunit", f"{saved} / ({baseline} > 0)").thresholds(gain),
        figure("Emitted", "CO2e of all finished jobs.", GRAMS, emitted),
        figure("Energy", "Of all finished jobs, estimated from their requests.", "kwatth", f"{energy} / 3.6e6"),
        figure("Expected saving", "Of the jobs that wait or run, by the forecast.", GRAMS, f"{expected} {OR_ZERO}"),
        figure("Would have saved", "Of the jobs started in a dry run, by the forecast.", GRAMS, f"{trial} {OR_ZERO}"),
        graph("Emitted and baseline", "Running totals.", GRAMS, {"emitted": emitted, "baseline": baseline}),
        *(
            graph(
                f"Saved by {by}", f"Running totals, {against}", GRAMS, {_legend(by): _total("carbon_saved_grams", by)}
            )
            for by in ("namespace", "region")
        ),
    ]


def _cost() -> Panels:
    def total(metric: str, by: str = "currency") -> str:
        return f"sum by ({by}) (max by (region, namespace, currency) (lowtide_electricity_{metric}{TEAMS}))"

    sums = {"cost, {{currency}}": total("cost"), "saved, {{currency}}": total("cost_saved")}
    teams = {"{{namespace}}, {{currency}}": total("cost_saved", "namespace, currency")}
    prices = {"{{region}}, {{currency}}": f"max by (region, currency) (lowtide_electricity_price_per_mwh{{{REGION}}})"}
    panels = [
        graph("Cost and cost saved", "Running totals of the finished jobs' electricity.", "short", sums),
        graph("Cost saved by namespace", "Running totals, against the same baseline as carbon.", "short", teams),
        graph("Price of a MWh", "In each region that has prices.", "short", prices),
    ]
    return [panel.no_value("Needs a price in the config's regions") for panel in panels]


def _legend(label: str) -> str:
    return "{{" + label + "}}"


def _total(metric: str, by: str = "") -> str:
    """An old and a new leader can both be in view for a moment, so each series is taken once."""
    return f"sum by ({by}) (max by (region, namespace) (lowtide_{metric}{TEAMS}))"


def _regions() -> Panels:
    lines = {
        "room": f'max(lowtide_region_room{{{REGION}, resource="cpu"}})',
        "curve": f'max(lowtide_curve_limit{{{REGION}, resource="cpu"}})',
        "load": f'max(lowtide_curve_used{{{REGION}, resource="cpu"}})',
        "intensity": f"max(lowtide_carbon_intensity_grams_per_kwh{{{REGION}}})",
    }
    about = "CPU cores: the room for batch work, the curve that limits it, and the load. Intensity is on the right."
    return [
        graph("$region", about, "short", lines)
        .span(24)
        .min(0)
        .axis_label("cores")
        .line_interpolation(style.LineInterpolation.STEP_AFTER)
        .repeat("region")
        .repeat_direction("h")
        .max_per_row(2)
        .override_by_name("room", look("gray", lineStyle={"fill": "dash", "dash": [10, 10]}))
        .override_by_name("curve", look("green", lineWidth=2))
        .override_by_name("load", look("blue", fillOpacity=30))
        .override_by_name("intensity", look("orange", axisPlacement="right", axisLabel="g/kWh")),
        graph(
            "Starts above the curve",
            "Tasks so far, by why: a latest start, no place on time, a release by hand, or the watchdog.",
            "short",
            {"{{reason}}": f"sum by (reason) (max by (region, reason) (lowtide_starts_above_curve_total{{{REGION}}}))"},
        ).span(24),
    ]


def _fairness() -> Panels:
    spread = {"all": "max(lowtide_fairness)", "{{priority}}": "max by (priority) (lowtide_fairness_by_priority)"}
    teams = {"{{namespace}}": f"max by (namespace) (lowtide_fairness_by_namespace{TEAMS})"}
    about = "Standard deviation of weight times hours waited, over the last day's starts. Lower is fairer."
    return [
        graph("Fairness by priority", about, "short", spread).span(6),
        graph("Fairness by namespace", about, "short", teams).span(6),
        *(
            graph(
                f"Mean wait by {label}",
                "From submission to start, over all jobs so far.",
                "s",
                {_legend(label): _mean_wait(label)},
            ).span(6)
            for label in ("priority", "namespace")
        ),
    ]


def _mean_wait(label: str) -> str:
    total, count = (f"sum by ({label}) (lowtide_wait_seconds_{part}{TEAMS})" for part in ("sum", "count"))
    return f"{total} / {count}"


def _run_times() -> Panels:
    def ratios(part: str, edge: str = "") -> str:
        bucket = f', le="{edge}"' if edge else ""
        return f'sum by (namespace) (lowtide_run_time_ratio_{part}{{namespace=~"$namespace"{bucket}}})'

    close = f"({ratios('bucket', '1.25')} - {ratios('bucket', '0.8')}) / {ratios('count')}"
    overruns = f"max by (namespace) (lowtide_run_time_overruns_total{TEAMS})"
    team = _legend("namespace")
    return [
        graph(
            "Run time over estimate",
            "The mean so far. 1 is exact.",
            "short",
            {team: f"{ratios('sum')} / {ratios('count')}"},
        ),
        graph(
            "Close estimates",
            "The share of runs that took 0.8 to 1.25 times their estimate.",
            "percentunit",
            {team: close},
        ),
        graph("Overruns", "Tasks that outran the high end of their estimate, so far.", "short", {team: overruns}),
    ]


def _pauses() -> Panels:
    def by_team(metric: str) -> dict[str, str]:
        return {_legend("namespace"): _total(metric, "namespace")}

    panels = [
        graph("Tasks paused", "Each dip to 0 is a stretch in which all run.", "short", by_team("tasks_paused")),
        graph("Resumptions", "Running totals. Each costs its job a restart.", "short", by_team("resumptions_total")),
        graph("Time paused", "Running totals, of the pauses that are over.", "s", by_team("paused_seconds_total")),
    ]
    return [panel.no_value("Needs a job with lowtide.dev/pausable") for panel in panels]


def _problems() -> Panels:
    problems = [
        ("Deadlines at risk", "Jobs expected to be late, or that fit nowhere.", f"lowtide_deadlines_at_risk{TEAMS}"),
        ("Deadlines missed", "Tasks, over all jobs so far.", f"lowtide_deadlines_missed_total{TEAMS}"),
        ("Regions unreachable", "Clusters that do not answer.", "1 - lowtide_region_reachable"),
        ("Feed warnings", "`kubectl describe vcc` lists them.", "lowtide_feed_warnings"),
        ("Config refused", "Replicas that keep the last good config.", "1 - lowtide_config_valid"),
    ]
    return [
        figure(title, about, "short", f"sum({series}) {OR_ZERO}").thresholds(bands("green", 1, "red"))
        for title, about, series in problems
    ]


def _health() -> Panels:
    plan_age = "time() - max(lowtide_planner_last_success_timestamp_seconds)"
    jobs = {"{{phase}}": f"sum by (phase) (lowtide_jobs{TEAMS})"}
    aged = "lowtide_feed_info * on (instance, region) group_left lowtide_feed_age_seconds"
    feeds = {
        "{{region}}: {{source}}": f"max by (region, source) ({aged} or on (instance, region) 0 * lowtide_feed_info)"
    }
    duration = {"mean": f"{_rate('planner_duration_seconds_sum')} / {_rate('planner_duration_seconds_count')}"}
    gap = {"gap": "max(lowtide_planner_gap_ratio)"}
    return [
        *_problems(),
        figure("Age of the plan", "Time since the solver last gave one.", "s", plan_age),
        graph("Jobs", "BatchJobs and opted-in Jobs, by phase.", "short", jobs),
        graph("Feed age and source", "Time since each feed last gave data. Typical days show as 0.", "s", feeds),
        graph("Planning time", "The mean of recent runs.", "s", duration),
        graph("Planner gap", "How far the plan's cost may be above the best possible.", "percentunit", gap),
        graph("Planner runs", "By why the planner stopped.", "ops", {"{{stop}}": _rate("planner_runs_total", "stop")}),
        graph(
            "API requests",
            "By status code; 0 is no answer.",
            "reqps",
            {"{{code}}": _rate("api_requests_total", "code")},
        ),
    ]


def _rate(metric: str, by: str = "") -> str:
    return f"sum by ({by}) (rate(lowtide_{metric}[$__rate_interval]))"
