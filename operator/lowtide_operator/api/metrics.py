"""Every metric's name, labels and meaning.

Only the leader exports more than `lowtide_leader`, `lowtide_build_info` and `lowtide_config_valid`, so a sum over
replicas is right. Totals over jobs are kept in the API server, and carry on from where the last leader left them.
"""

from dataclasses import dataclass
from typing import Literal

Labels = tuple[str, ...]
Samples = dict[str, dict[Labels, float]]
"""Values by metric name and label values. A histogram has one more label: a bucket's index, or `sum`."""

METRICS: list["Metric"] = []
ABOVE_CURVE_REASONS = ("LatestStart", "NoPlaceOnTime", "Released", "Rescued")


@dataclass(frozen=True)
class Metric:
    """One metric's definition."""

    name: str
    kind: Literal["gauge", "counter", "histogram"]
    labels: Labels
    help: str
    buckets: tuple[float, ...] = ()

    def add(self, samples: Samples, amount: float, *labels: str) -> None:
        """Add to one series, or for a histogram observe one value."""
        series = samples.setdefault(self.name, {})
        if self.buckets:
            bucket = (*labels, str(sum(amount > edge for edge in self.buckets)))
            series[bucket] = series.get(bucket, 0) + 1
            labels = (*labels, "sum")
        series[labels] = series.get(labels, 0) + amount


def _define(name: str, kind: Literal["gauge", "counter", "histogram"], labels: str, text: str, *edges: float) -> Metric:
    METRICS.append(Metric(f"lowtide_{name}", kind, tuple(labels.split()), text, edges))
    return METRICS[-1]


# fmt: off
SAVED = _define("carbon_saved_grams", "gauge", "region namespace",
    "Baseline less emitted, over all finished tasks. It falls when shifting did harm.")
EMITTED = _define("carbon_emitted_grams_total", "counter", "region namespace",
    "CO2e emitted by finished tasks.")
BASELINE = _define("carbon_baseline_grams_total", "counter", "region namespace",
    "CO2e that finished tasks would have emitted unmoved, started at their submission.")
ENERGY = _define("energy_joules_total", "counter", "region namespace",
    "Energy of finished tasks, estimated from their requests, with PUE.")
EXPECTED = _define("carbon_expected_saving_grams", "gauge", "region namespace",
    "What the tasks that wait or run are expected to save.")
DRY_RUN_SAVED = _define("dry_run_saved_grams", "gauge", "region namespace",
    "What the tasks started under --dry-run would have saved, by the forecast.")

COST = _define("electricity_cost", "gauge", "region namespace currency",
    "What the energy of finished tasks cost, where prices are known. A negative price makes it fall.")
COST_SAVED = _define("electricity_cost_saved", "gauge", "region namespace currency",
    "What those tasks would have cost unmoved and started at their submission, less what they did.")
PRICE = _define("electricity_price_per_mwh", "gauge", "region currency",
    "The price of electricity now.")

INTENSITY = _define("carbon_intensity_grams_per_kwh", "gauge", "region",
    "The grid's carbon intensity now.")
LIMIT = _define("curve_limit", "gauge", "region resource",
    "The capacity curve's current value, in cores, bytes or devices.")
USED = _define("curve_used", "gauge", "region resource",
    "What lowtide's running tasks hold, in cores, bytes or devices.")
ABOVE_CURVE = _define("starts_above_curve_total", "counter", "region reason",
    "Tasks started or resumed above their region's curve, by why: LatestStart, NoPlaceOnTime, Released or Rescued.")
ROOM = _define("region_room", "gauge", "region resource",
    "Capacity less inflexible load now, in cores, bytes or devices.")
REACHABLE = _define("region_reachable", "gauge", "region",
    "1 if the region's cluster answers.")
FEED = _define("feed_info", "gauge", "region source signal",
    "Always 1. The labels say where the region's intensities come from at present.")
FEED_AGE = _define("feed_age_seconds", "gauge", "region",
    "Time since the region's feed last gave data. Absent for built-in means.")
FEED_WARNINGS = _define("feed_warnings", "gauge", "region",
    "The number of warnings in the region's CapacityCurve.")

JOBS = _define("jobs", "gauge", "namespace phase",
    "BatchJobs, and opted-in work of every kind.")
FINISHED = _define("tasks_finished_total", "counter", "region namespace outcome",
    "Tasks that have ended, as Succeeded or Failed.")
WAIT = _define("wait_seconds", "histogram", "namespace priority",
    "Time from a task's submission to its start.",
    10, 60, 300, 900, 1800, 3600, 7200, 14400, 28800, 43200, 86400, 172800)
FAIRNESS = _define("fairness", "gauge", "",
    "Standard deviation of weight times hours waited, over the tasks started in the last day. Lower is fairer.")
TEAM_FAIRNESS = _define("fairness_by_namespace", "gauge", "namespace",
    "The fairness figure within one namespace.")
PRIORITY_FAIRNESS = _define("fairness_by_priority", "gauge", "priority",
    "The fairness figure within one priority.")
AT_RISK = _define("deadlines_at_risk", "gauge", "namespace priority",
    "Unfinished jobs that are late or expected to be, fit nowhere, or have stalled.")
MISSED = _define("deadlines_missed_total", "counter", "namespace priority",
    "Tasks that had not ended by their deadline or, without one, started within their priority's delay.")
PAUSED = _define("tasks_paused", "gauge", "region namespace",
    "Tasks that lowtide has paused now.")
RESUMPTIONS = _define("resumptions_total", "counter", "region namespace",
    "Times that a task has been resumed after lowtide had paused it.")
PAUSED_TIME = _define("paused_seconds_total", "counter", "region namespace",
    "The length of those pauses.")
RUN_TIME_RATIO = _define("run_time_ratio", "histogram", "namespace",
    "Run time over its estimate, for tasks that succeeded. Above 1, they took longer than expected.",
    0.1, 0.25, 0.5, 0.8, 1.25, 2, 4, 10)
OVERRUNS = _define("run_time_overruns_total", "counter", "namespace",
    "Tasks that ran for longer than the high end of their estimate, by over a tenth and over 5 seconds.")
START_DELAY = _define("start_delay_seconds", "histogram", "",
    "Time from a task's planned start to the creation or resumption of its Job.",
    0.25, 0.5, 1, 2, 5, 15, 60, 300)

PLAN_DURATION = _define("planner_duration_seconds", "histogram", "",
    "Time taken to plan.",
    0.01, 0.05, 0.25, 1, 2.5, 5, 15, 60)
PLAN_GAP = _define("planner_gap_ratio", "gauge", "",
    "How far the plan's cost may be above the best possible, as a share of it.")
EQUILIBRIUM_GAP = _define("planner_equilibrium_gap_ratio", "gauge", "",
    "The share of their cost that the teams could shed under the curves, in the last plan that carried a proof.")
PLANS = _define("planner_runs_total", "counter", "stop",
    "Plans made, by why the planner stopped: converged, work-limit, time-limit, amended or fallback.")
PLAN_FAILURES = _define("planner_failures_total", "counter", "",
    "Times that the solver crashed, hung or gave no valid plan.")
PLAN_TIME = _define("planner_last_success_timestamp_seconds", "gauge", "",
    "When the solver last gave a plan.")

API_REQUESTS = _define("api_requests_total", "counter", "method code",
    "Requests to Kubernetes API servers. The code is 0 if there was no answer.")
QUEUE = _define("queue_depth", "gauge", "",
    "Jobs whose status is still to be brought up to date.")
LEADER = _define("leader", "gauge", "",
    "1 on the replica that holds the lease.")
CONFIG_VALID = _define("config_valid", "gauge", "",
    "0 while the config file has been refused and the last good one is in use.")
BUILD = _define("build_info", "gauge", "version dry_run",
    "Always 1. The labels give the version, and whether --dry-run is on.")
# fmt: on


def copy_samples(samples: Samples) -> Samples:
    """A copy that later additions do not reach."""
    return {name: dict(series) for name, series in list(samples.items())}
