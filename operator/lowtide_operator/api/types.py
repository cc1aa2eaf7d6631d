"""The one definition of BatchJob, CapacityCurve and Heartbeat, from which the CRDs are generated.

Clusters store these, so fields are only ever added.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError, WithJsonSchema
from pydantic.alias_generators import to_camel

from lowtide.model.fields import NonNegative
from lowtide.model.pausing import Pausing
from lowtide.model.units import MAX_SPAN, format_time, parse_time

MAX_TASKS = 2000
"""Each task has an entry in the status, and the whole object must fit in etcd."""
MAX_PAUSABLE_TASKS, MAX_STRETCHES = 100, 50
"""For the same reason, a job of more tasks is not paused, and a task runs in no more stretches."""

_parse_time = lru_cache(maxsize=4096)(parse_time)  # a status repeats its times, and a queue's statuses share most

Time = Annotated[
    float,
    BeforeValidator(lambda given: _parse_time(given) if isinstance(given, str) else round(given)),
    PlainSerializer(format_time),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Amount = Annotated[NonNegative, Field(le=2**62)]
"""Bounded, since a plain Job's owner can edit its status."""
Phase = Literal["Pending", "Planned", "Running", "Succeeded", "Failed", "Invalid"]
TaskPhase = Literal["Pending", "Planned", "Starting", "Running", "Withdrawing", "Succeeded", "Failed"]


class ApiModel(BaseModel):
    """A part of an API object: camelCase keys, and times as seconds in Python but RFC 3339 in JSON."""

    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True, frozen=True, allow_inf_nan=False)

    def to_json(self) -> dict[str, Any]:
        """As the API server stores it."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Condition(ApiModel):
    """A standard Kubernetes condition."""

    type: str = Field(description="What it is about.")
    status: Literal["True", "False", "Unknown"] = Field(description="Whether it holds.")
    reason: str = Field(description="Why, in one CamelCase word.")
    message: str = Field("", description="Why, for people.")
    last_transition_time: Time = Field(description="When `status` last changed.")


class BatchJobSpec(ApiModel):
    """What to run. When and where it may run is in the lowtide.dev/* annotations."""

    tasks: int = Field(1, ge=1, le=MAX_TASKS, description="Independent copies, each told its LOWTIDE_TASK_INDEX.")
    template: dict[str, Any] = Field(description="The Job to create, as in a CronJob's jobTemplate: metadata and spec.")
    ttl_seconds_after_finished: int | None = Field(
        None, ge=0, description="Delete this BatchJob and its Jobs so long after it has finished."
    )


class RunTime(ApiModel):
    """How long one task is expected to run."""

    expected_seconds: float = Field(ge=0, description="The mean.")
    low_seconds: float = Field(ge=0, description="Nine runs in ten should take longer.")
    high_seconds: float = Field(ge=0, description="What its deadline allows for.")
    declared_seconds: float | None = Field(None, description="What its annotations declare, if they do.")
    runs: int = Field(description="How many of its namespace's own runs this rests on.")
    source: str = Field(description="What it rests on, in words.")
    doubt: float | None = Field(None, description="The share of the time to its deadline that is kept free as well.")


class Terms(ApiModel):
    """The job as lowtide understood it, with the config's defaults filled in."""

    weight: float = Field(ge=0, le=1e6, description="How much an hour's wait counts.")
    requests: dict[str, Amount] = Field(description="What one task holds, in cores, bytes and devices.")
    duration_seconds: float = Field(
        ge=1, le=100 * MAX_SPAN, description="The run time that is booked for one task: declared, or learnt."
    )
    run_time: RunTime | None = Field(None, description="The estimate behind that.")
    waves: int | None = Field(
        None, ge=2, le=2**31, description="In how many waves its pods run, if not all fit at once."
    )
    start_by: Time = Field(description="The last start that is on time.")
    deadline: Time | None = Field(None, description="When it must have finished.")
    next_run: Time | None = Field(None, description="When its CronJob is next due, which it is planned to end before.")
    home: str | None = Field(None, description="Where its data is.")
    steered: bool | None = Field(None, description="Whether lowtide picks its region though it has no home.")
    regions: list[str] = Field(description="Everywhere that its annotations let it run.")

    @property
    def last_start(self) -> float:
        """`start_by`, and with a deadline sooner by each further wave."""
        return self.start_by - (0 if self.deadline is None else ((self.waves or 1) - 1) * self.duration_seconds)


class Cost(ApiModel):
    """What the electricity costs. A negative price can take any of these below 0."""

    currency: str = Field(pattern=r"^[A-Z]{3}$", description="Its ISO 4217 code.")
    amount: float = Field(description="The energy, at the region's prices over the run.")
    baseline: float = Field(description="The same run, unmoved and started at its submission.")
    saved: float = Field(description="The baseline less the amount. Negative if shifting cost money.")


class Carbon(ApiModel):
    """Energy and emissions, against running from submission: at home or, without one, in any of its regions."""

    energy_kwh: float = Field(description="Estimated from the requests, with the region's PUE.")
    grams: float = Field(description="Grams of CO2e.")
    baseline_grams: float = Field(description="The same run, unmoved and started at its submission.")
    saved_grams: float = Field(description="The baseline less the grams. Negative if shifting did harm.")
    cost: Cost | None = Field(None, description="The same in money, where prices are known.")


class Choice(ApiModel):
    """A place and time at which a task could run."""

    region: str = Field(description="Where.")
    start: Time = Field(description="When.")
    grams: float = Field(description="What it would emit.")


class RunnerUp(Choice):
    """The cleanest other choice."""

    reason: str | None = Field(None, description="Why it lost, if it is cleaner than the choice.")


class StatusExplanation(ApiModel):
    """Why the first task that waits, or the last that did, was placed as it was."""

    reason: str = Field(description="In one CamelCase word.")
    message: str = Field(description="Where, when and why not now.")
    grams: float | None = Field(None, description="What that task is expected to emit.")
    now_grams: float | None = Field(None, description="What it would have emitted if started when this was planned.")
    runner_up: RunnerUp | None = Field(None, description="The next best choice.")


class DryRunPlan(Choice):
    """What would have become of a task without --dry-run."""

    saved_grams: float = Field(description="What that would have saved, by the forecast.")
    recorded_at: Time = Field(description="When this was planned.")


class TaskPausing(ApiModel):
    """The terms on which a task that has started may be paused."""

    shortest_seconds: float = Field(ge=1, le=MAX_SPAN, description="The least that it runs before each pause.")
    restart_seconds: float = Field(ge=0, le=MAX_SPAN, description="The run time that each resumption adds.")
    run_seconds: float = Field(
        ge=1, le=100 * MAX_SPAN, description="Its run time without restarts, as expected at its start or last pause."
    )
    margin_seconds: float = Field(ge=0, le=100 * MAX_SPAN, description="What it keeps free for a longer run.")

    @property
    def terms(self) -> Pausing:
        """As the planner has them."""
        return Pausing(self.shortest_seconds, self.restart_seconds)


class Span(ApiModel):
    """A stretch in which a task is to run."""

    start: Time = Field(description="When it starts or resumes.")
    end: Time = Field(description="When it pauses, or is expected to end.")


class StretchStatus(ApiModel):
    """A stretch in which a task has run."""

    start: Time = Field(description="When it started or was resumed.")
    end: Time | None = Field(None, description="When it was paused or ended. Unset while the stretch lasts.")
    idle_seconds: NonNegative | None = Field(None, description="The part of the task's idle time that fell in it.")
    above_curve: str | None = Field(None, description="Why it was resumed above its region's curve, if it was.")


class TaskStatus(ApiModel):
    """One task. From `Starting` on, its region is a commitment: it is written before the Job is created."""

    index: int = Field(description="Its LOWTIDE_TASK_INDEX.")
    phase: TaskPhase = Field("Pending", description="How far it has come.")
    region: str | None = Field(
        None, description="Where it runs. If the scheduler picks that, a guess until a pod has run."
    )
    cluster: str | None = Field(None, description="The `kubeconfigSecret` of its cluster, if that is another.")
    planned_start: Time | None = Field(None, description="When it is, or was, to start.")
    handover_time: Time | None = Field(None, description="When it was handed to Kubernetes.")
    start_time: Time | None = Field(
        None, description="When its first pod started. Until then, when it was handed over."
    )
    completion_time: Time | None = Field(None, description="When it ended.")
    recorded_at: Time | None = Field(None, description="When lowtide saw that it had ended.")
    requests: dict[str, Amount] | None = Field(None, description="What it holds, while it runs.")
    under_quota: bool | None = Field(None, description="Whether its pods count against lowtide's ResourceQuota.")
    above_curve: str | None = Field(None, description="Why it was started above its region's curve, if it was.")
    has_run: bool | None = Field(None, description="A pod has started, so it is never withdrawn.")
    stalled: bool | None = Field(None, description="Others have suspended it, or no pod runs, so it holds no room.")
    idle_seconds: float | None = Field(None, description="Time in which it could not run. It is not billed.")
    idle_since: Time | None = Field(None, description="Since when some of its pods cannot run, if that is so now.")
    idle_share: float | None = Field(None, description="The share of its pods that this is true of.")
    pausing: TaskPausing | None = Field(None, description="Set at its start, if lowtide may pause it.")
    paused_at: Time | None = Field(None, description="Since when lowtide has had it paused, if it has now.")
    resume_by: Time | None = Field(None, description="While it is paused, the last resumption that is safely on time.")
    stretches: list[StretchStatus] | None = Field(None, description="Those that it has run in, once it was paused.")
    planned_stretches: list[Span] | None = Field(
        None, description="Those from the present or next one on, if a pause comes before or between them."
    )
    missed_at: Time | None = Field(None, description="When lowtide saw that it had missed its deadline.")
    shifted: bool | None = Field(None, description="Whether it was delayed or moved. If not, it saves exactly 0.")
    reason: str | None = Field(None, description="Why it failed, is being withdrawn, or has pods that do not run.")
    carbon: Carbon | None = Field(None, description="Expected until it ends, then final.")
    trial: DryRunPlan | None = Field(None, description="Set by --dry-run.")

    @property
    def waits(self) -> bool:
        """Whether it is still to be started."""
        return self.phase in ("Pending", "Planned")

    @property
    def ended(self) -> bool:
        """Whether it has run."""
        return self.phase in ("Succeeded", "Failed")


class BatchJobStatus(ApiModel):
    """A job's plan, progress and account. A plain Job carries the same in an annotation."""

    phase: Phase | None = Field(None, description="The sum of its tasks.")
    reason: str | None = Field(None, description="In one word, what is wrong, or else why it runs there and then.")
    observed_generation: int | None = Field(None, description="The generation that this describes.")
    uid: str | None = Field(None, description="The object that this describes, so that a copy starts afresh.")
    priority: str | None = Field(None, description="The nearest named priority.")
    region: str | None = Field(None, description="Where it runs; comma-separated if its tasks are spread.")
    planned_start: Time | None = Field(None, description="When its first task is, or was, to start.")
    start_time: Time | None = Field(None, description="When its first task started.")
    completion_time: Time | None = Field(None, description="When its last task ended.")
    progress: str | None = Field(None, description="Tasks that have succeeded, out of all.")
    saving: str | None = Field(None, description="`carbon.savedGrams` and its share of the baseline, for people.")
    carbon: Carbon | None = Field(None, description="The sum over its tasks: expected until they end, then final.")
    signal: str | None = Field(None, description="The kind of intensity behind `carbon`, such as `average, measured`.")
    explanation: StatusExplanation | None = Field(None, description="Why there and then.")
    terms: Terms | None = Field(None, description="The job as lowtide understood it.")
    withdrawn_from: list[str] | None = Field(None, description="Regions in which its pods could not start.")
    conditions: list[Condition] = Field(
        [],
        description="Valid, Planned, Movable, Pausable, PodsRunning, OnTime, Reachable, Complete, Failed and Managed.",
    )
    tasks: list[TaskStatus] = Field([], description="Each task, by index.")

    @property
    def ended(self) -> bool:
        """Whether all its tasks have run."""
        return self.phase in ("Succeeded", "Failed")

    def condition(self, kind: str) -> Condition | None:
        """The condition of that type, if it has one."""
        return next((condition for condition in self.conditions if condition.type == kind), None)


class CapacityCurveSpec(ApiModel):
    """A region's virtual capacity curve. The operator writes it; edits are overwritten."""

    region: str = Field(description="The region's name.")
    start: Time = Field(description="The start of the first slot, which is the current one.")
    slot_seconds: int = Field(description="A slot's length.")
    curve: dict[str, list[float]] = Field(
        description="By resource and slot, the most that may run at once, in cores, bytes and devices."
    )


class CpuSummary(ApiModel):
    """A region's CPUs at a glance, in cores."""

    room: float | None = Field(None, description="What lowtide's jobs could have now. Unset if there is no limit.")
    used: float = Field(description="What they hold now.")
    limit: float = Field(description="The curve's current value, which is 0 while nothing is planned for this slot.")
    peak: float = Field(description="The curve's highest value.")


class CapacityCurveStatus(ApiModel):
    """What the curve was made from. Lists have one value for each of the curve's slots."""

    limit: dict[str, str] = Field({}, description="The current slot's value, as quantities.")
    used: dict[str, str] = Field({}, description="What lowtide's jobs hold now, as quantities.")
    cpu: CpuSummary | None = Field(None, description="The same for CPUs as numbers, beside room and peak.")
    current_intensity: float | None = Field(None, description="g/kWh in the current slot.")
    intensity: list[float] = Field([], description="Forecast g/kWh.")
    price: list[float] | None = Field(None, description="The price of a MWh, published and then forecast.")
    currency: str | None = Field(None, description="That of `price`.")
    load: dict[str, list[float]] = Field({}, description="By resource, the mean of running and planned work.")
    room: dict[str, list[float]] = Field({}, description="By resource, capacity less inflexible load.")
    elastic: bool = Field(False, description="Whether capacity is read from the nodes, and so may grow.")
    cluster: str | None = Field(None, description="The `kubeconfigSecret` of its cluster, if that is another.")
    source: str | None = Field(None, description="Where the intensities come from at present.")
    signal: str | None = Field(None, description="Average or marginal, and estimated or measured.")
    source_time: Time | None = Field(None, description="When the source last gave data; unset for built-in means.")
    warnings: list[str] = Field([], description="What is wrong with the region's feeds or nodes.")
    dry_run: bool = Field(False, description="Whether the curve is only shown, not enforced.")
    conditions: list[Condition] = Field([], description="Reachable.")


class HeartbeatSpec(ApiModel):
    """The leader renews it. While it is valid, the chart's admission policy holds new work for the operator."""

    valid_until: Time = Field(description="When the operator counts as down, unless it has renewed this.")
    kinds: list[str] = Field([], description="The kinds of work that it watches, and so would start.")


def read_status(stored: Mapping[str, Any] | str | None) -> BatchJobStatus:
    """A status as an object holds it, or as JSON text. It is empty if there is none, or it is unreadable."""
    try:
        if isinstance(stored, str):
            return BatchJobStatus.model_validate_json(stored)
        return BatchJobStatus.model_validate(stored or {})
    except (ValidationError, TypeError, OverflowError):
        return BatchJobStatus()
