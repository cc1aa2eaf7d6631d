"""Jobs as users state them, and the tasks that the planner places."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from lowtide.model.nodes import NodeFilter
from lowtide.model.pausing import Pausing, overrun_allowance
from lowtide.model.units import Resources

TaskKey = tuple[str, int]


@dataclass(slots=True)
class Job:
    """A job as written, before the config has filled in what it leaves out.

    Attributes:
        name: Unique among the jobs that are planned together.
        requests: What one task holds while it runs.
        submit: When it was submitted.
        duration: One task's declared run time.
        tasks: The number of independent copies.
        team: Its namespace.
        priority: A name from the config, or a positive number.
        deadline: When it must have finished.
        home: Where its data is.
        regions: Where else it may run: names or globs, comma-separated.
        runtime: What one task really took. Only a replay's clock reads it.
        selects: Whether the template's own selector and affinity let it run in a region. None if they say nothing.
        limit: The run time at which a task is stopped: its `activeDeadlineSeconds`, or a scheduler's time limit.
        owner: What made it, such as its CronJob, or in a scheduler's log its user.
        title: The name that its author gave it, which need not be unique.
        image: Its first container's image.
        pods: How many equal pods share one task's requests.
        pools: The config's pools that it may use, tainted or not: names or globs, comma-separated.
        node_filter: Without `pools`, what its pods ask of a node.
        pausable: The least that a task runs before each pause. None if it may not be paused.
        restart: The run time that each resumption adds.
        at_once: Whether it is never to be delayed by choice, whatever its priority allows.
        aside: The part of its requests that is for other pods than those equal ones. See `Needs`.
        steerable: Whether its pods can be sent to a region. If not, it has no home, and is shifted in time alone.
    """

    name: str
    requests: Resources
    submit: float
    duration: float | None = None
    tasks: int = 1
    team: str = "default"
    priority: str | None = None
    deadline: float | None = None
    home: str | None = None
    regions: str | None = None
    runtime: float | None = None
    selects: Callable[[str], bool] | None = None
    limit: float | None = None
    owner: str = ""
    title: str = ""
    image: str = ""
    pods: int = 1
    pools: str | None = None
    node_filter: NodeFilter | None = None
    pausable: float | None = None
    restart: float = 0.0
    at_once: bool = False
    aside: tuple[tuple[str, float], ...] = ()
    steerable: bool = True


class Needs(NamedTuple):
    """What a task needs besides room in its region. Tasks that are alike in this compete for the same things.

    Attributes:
        pods: How many equal pods share its requests. Each must fit on one node.
        pools: The names of the pools whose labels and taints admit its pods. None if all do.
        quotas: The names of the quotas that count it.
        charges: What those count besides its requests and `pods`, such as `limits.cpu`, for all its pods together.
        aside: The part of its requests that is for other, lesser pods, such as a driver beside its executors. Regions
            and quotas count it, but it is not fitted to nodes.
    """

    pods: int = 1
    pools: frozenset[str] | None = None
    quotas: tuple[str, ...] = ()
    charges: tuple[tuple[str, float], ...] = ()
    aside: tuple[tuple[str, float], ...] = ()


class Task(NamedTuple):
    """One run: once, in one region, and without a break unless it has `pausing`.

    Attributes:
        job: Its job's name.
        number: Its index among that job's tasks.
        team: Its namespace.
        submit: When it was submitted.
        duration: Its declared run time, in whole seconds.
        requests: What it holds while it runs.
        priority: The nearest named priority, for labels.
        weight: How much an hour's wait counts.
        start_by: The last start that is on time, if it needs no start-up time.
        deadline: When it must have finished, if the job said so.
        home: Where its data is. None if unknown: unless `steered`, it is then shifted in time alone.
        regions: Everywhere it may run, home included. If it is unsteered: everywhere it might land.
        needs: The pools and quotas that bind it.
        startup: How long it holds its room, from its start, before it runs: while a node boots, say.
        margin: How much sooner than the config's `margin` it should start, because of some doubt about it.
        steered: Whether the plan chooses its region though it has no home.
        pausing: How it may be paused, if it may.
    """

    job: str
    number: int
    team: str
    submit: float
    duration: float
    requests: Resources
    priority: str
    weight: float
    start_by: float
    deadline: float | None
    home: str | None
    regions: tuple[str, ...]
    needs: Needs = Needs()
    startup: float = 0.0
    margin: float = 0.0
    steered: bool = False
    pausing: Pausing | None = None

    @property
    def key(self) -> TaskKey:
        """What identifies it."""
        return self.job, self.number

    @property
    def unsteered(self) -> bool:
        """Whether Kubernetes, and not the plan, picks its region."""
        return self.home is None and not self.steered

    @property
    def last_on_time(self) -> float:
        """`start_by`, less its start-up time if it must end by a deadline."""
        return self.start_by if self.deadline is None else self.start_by - self.startup

    def last_safe_start(self, margin: float) -> float:
        """The last start that leaves time for its start-up, its own margin and the config's."""
        return self.start_by - self.startup - self.margin - margin

    @property
    def resume_margin(self) -> float:
        """Its own margin once it has been paused. With a deadline, that allows for a run time that was too low."""
        if self.deadline is None or not self.pausing or self.pausing.resumes:
            return self.margin
        allowance = overrun_allowance(self.duration, self.start_by - self.submit)
        return max(self.margin, float(math.ceil(allowance)))

    def rest(self, done: float, region: str, paused: float) -> "Task":
        """What is left of a pausable task, as a task that is bound to its region and includes one restart.

        It stands for the task in a snapshot: among the `tasks` while it is paused, and in `Running`, with the start of
        its present stretch, once it has resumed. Call this on the whole task, and not on an earlier result.

        Args:
            done: How much of its run time is done: see `Pausing.work`.
            region: Where it has run.
            paused: When its last stretch ended.
        """
        if not self.pausing or self.pausing.resumes:
            raise ValueError(f"{self.job} is not a whole task that may be paused")
        duration = float(math.ceil(max(1.0, self.duration - done) + self.pausing.restart))
        return self._replace(
            submit=paused,
            duration=duration,
            start_by=self.start_by + self.duration - duration,
            home=region,
            regions=(region,),
            margin=self.resume_margin,
            steered=False,
            pausing=self.pausing._replace(resumes=True),
        )

    def shifted(self, seconds: float) -> "Task":
        """The same task, submitted that much later."""
        deadline = None if self.deadline is None else self.deadline + seconds
        return self._replace(submit=self.submit + seconds, start_by=self.start_by + seconds, deadline=deadline)

    def missed(self, start: float, end: float) -> bool:
        """Whether a run was late: past the deadline or, without one, started past its priority's delay."""
        return start > self.start_by if self.deadline is None else end > self.deadline


whereabouts = attrgetter("home", "regions", "steered")
"""All of a task that says where it may run, and what a move is compared with."""


def keys_of(tasks: Iterable[Task]) -> list[TaskKey]:
    """Their keys, in a fraction of the time that asking each would take."""
    return list(map(attrgetter("job", "number"), tasks))
