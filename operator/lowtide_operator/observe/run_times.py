"""Learning how long jobs run, and keeping the estimates of waiting and running work current."""

import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress

from cachetools import TTLCache

from lowtide.forecast.durations import Estimate, Estimator, History, with_estimate
from lowtide.model.config import Config
from lowtide.model.errors import FieldError, InputError
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.task import TaskKey
from lowtide_operator.api import kinds, names
from lowtide_operator.decide.decisions import RevisedRun
from lowtide_operator.decide.run_times import FinishedRun, ending_of, finished_runs, revised
from lowtide_operator.decide.tasks import WorkloadTasks
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.custom import CustomIntegration
from lowtide_operator.integrations.job import JobIntegration
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.state.packing import packed, unpacked
from lowtide_operator.state.workload import Ref, Workload

log = logging.getLogger(__name__)

HISTORY_KEY = "run-times"
SURVEY_SECONDS = 600
"""A namespace's other work of one kind is looked through at most this often."""
SURVEY_PATIENCE = 0.5


class RunTimes:
    """Any thread may use it.

    Attributes:
        running: For each running task, how long it is now expected to take in all. Replaced, never changed.
    """

    def __init__(self, client: Client, config: Callable[[], Config], learnt: Callable[[], None]) -> None:
        """`learnt` is called when there is something new to save."""
        self.running: Mapping[TaskKey, RevisedRun] = {}
        self._client, self._config, self._learnt = client, config, learnt
        self._history = History()
        self._going: list[tuple[Fingerprint, float]] = []
        self._last: dict[TaskKey, Estimate] = {}
        self._estimator: tuple[object, Estimator] | None = None
        self._surveys: TTLCache[tuple[str, str], threading.Event] = TTLCache(4096, SURVEY_SECONDS)
        self._lock = threading.Lock()

    @property
    def revision(self) -> int:
        """Rises with each run that is learnt of."""
        return self._history.revision

    def dump(self) -> dict[str, str]:
        """What has been learnt."""
        with self._lock:
            return {HISTORY_KEY: packed(self._history.dumps())}

    def load(self, saved: Mapping[str, str]) -> None:
        """Take up an earlier leader's dump, if it can be read."""
        try:
            self._history = History.loads(unpacked(saved[HISTORY_KEY])) if HISTORY_KEY in saved else History()
        except InputError as error:
            log.warning("starting without the saved run times: %s", error)

    def learn(self, workload: Workload, fingerprint: Fingerprint | None = None) -> None:
        """From its tasks that have ended. Its `fingerprint`, if it is still known, has its pods' admitted size."""
        self._record(workload, fingerprint, list(finished_runs(workload.status)))

    def estimate(self, fingerprint: Fingerprint, last: Estimate | None, kind: str = kinds.JOB.name) -> Estimate:
        """For a task of that kind that has not started. `last` stands unless the new one differs by much."""
        estimate = self._estimate(fingerprint, last)
        if not estimate.runs and self._config().learn_durations:
            own = INTEGRATIONS[kind]
            self._survey(fingerprint.team, own if issubclass(own, CustomIntegration) else JobIntegration)
            return self._estimate(fingerprint, last)
        return estimate

    def revise(self, workloads: Iterable[WorkloadTasks], now: float) -> list[Ref]:
        """Count running tasks as evidence, renew `running`, and return the waiting workloads that are out of date."""
        resolved = [(one, one.spec, one.spec.fingerprint) for one in workloads if one.spec and one.spec.fingerprint]
        going = [
            (allocation.task, fingerprint, now - allocation.start + allocation.spent)
            for one, _, fingerprint in resolved
            for allocation in one.allocations
            if allocation.has_run and not allocation.stalled
        ]
        with self._lock:
            self._going, self._estimator = [(fingerprint, elapsed) for _, fingerprint, elapsed in going], None
        # As in a replay, elapsed time is what turns "usually an hour" into "this one is among the long ones".
        self._last = {task.key: self._estimate(job, self._last.get(task.key), elapsed) for task, job, elapsed in going}
        config = self._config()
        self.running = {
            task.key: RevisedRun(
                with_estimate(task._replace(deadline=None), self._last[task.key], config).duration,
                has_outrun=task.pausing is not None and elapsed >= self._last[task.key].outrun_at,
            )
            for task, _, elapsed in going
        }
        return [
            one.workload.ref
            for one, spec, fingerprint in resolved
            if one.waiting
            and revised(spec, spec.estimate, self._estimate(fingerprint, spec.estimate), config) is not spec
        ]

    def _estimate(self, fingerprint: Fingerprint, last: Estimate | None, elapsed: float = 0.0) -> Estimate:
        config = self._config()
        with self._lock:
            basis = self._history.revision, id(config)
            if not self._estimator or self._estimator[0] != basis:
                self._estimator = basis, Estimator(self._history, config, self._going)
            return self._estimator[1].estimate(fingerprint, elapsed=max(0.0, elapsed), last=last)

    def _record(self, workload: Workload, fingerprint: Fingerprint | None, runs: list[FinishedRun]) -> None:
        if not runs or not self._config().learn_durations:
            return
        try:
            job = fingerprint or Fingerprint.of(INTEGRATIONS[workload.ref.kind].describe(workload, None))
        except FieldError:  # such as one that took its size from a LimitRange
            return
        with self._lock:
            uid = workload.reference["uid"]  # a Job under Kueue is also found by `_survey`
            new = [self._history.record(job, *run[1:3], ended=run.ended, key=f"{uid}/{run.number}") for run in runs]
        if any(new):
            self._learnt()

    def _survey(self, namespace: str, integration: type[Integration]) -> None:
        """Learn from the work of one kind that ran without lowtide, such as a CronJob's from before it opted in."""
        key = namespace, integration.kind.name
        with self._lock:
            running, done = self._surveys.get(key), threading.Event()
            if not running:
                self._surveys[key] = done
        if running:  # the team's other new jobs wait a moment for the same evidence, but hold no worker for long
            running.wait(SURVEY_PATIENCE)
            return
        with suppress(ApiError), ExitStack() as at_the_end:
            at_the_end.callback(done.set)
            for obj in self._client.list(integration.kind, namespace, labelSelector=f"!{names.BATCHJOB_LABEL}"):
                job = integration.read(obj)
                if (end := job.progress) and end.outcome and end.ended and end.resumed and not job.status.tasks:
                    seconds = max(0.0, end.ended - end.resumed)
                    run = FinishedRun(0, seconds, ending_of(end.outcome, end.reason), end.ended)
                    with suppress(FieldError):
                        self._record(integration.completed(self._client, job), None, [run])
