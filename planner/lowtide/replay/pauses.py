"""The clock's record of pauses."""

from lowtide.model.pausing import Stretch
from lowtide.model.snapshot import Running
from lowtide.model.task import Task, TaskKey


class Pauses:
    """Lets the clock and the learner see a resumed task as one that has run without a break, from a later start.

    A policy is shown what is left of it instead.

    Attributes:
        open: The tasks that have started, may be paused, and have not ended.
        ran: For each task that has been paused, the stretches that are over.
        paused: The tasks that are paused now, as they last ran.
    """

    def __init__(self) -> None:
        self.open: set[TaskKey] = set()
        self.ran: dict[TaskKey, list[Stretch]] = {}
        self.paused: dict[TaskKey, Running] = {}
        self._resumed: dict[TaskKey, float] = {}

    def pause(self, run: Running, now: float) -> None:
        """End a task's stretch."""
        key = run.task.key
        self.open.add(key)
        self.ran.setdefault(key, []).append(Stretch(self._resumed.pop(key, run.start), now))
        self.paused[key] = run

    def resume(self, key: TaskKey, now: float) -> Running:
        """The task as if it had started so long ago that its work so far is done when its restart is."""
        run, self._resumed[key] = self.paused.pop(key), now
        assert run.task.pausing
        return run._replace(start=now + run.task.pausing.restart - run.task.pausing.work(self.ran[key]))

    def waiting(self) -> list[Task]:
        """What is left of each paused task."""
        return [self._rest(run) for run in self.paused.values()]

    def shown(self, run: Running) -> Running:
        """A running task as a snapshot has it."""
        since = self._resumed.get(run.task.key) if run.task.pausing else None
        return run if since is None else Running(self._rest(run), run.region, since)

    def stretches(self, key: TaskKey, end: float) -> tuple[Stretch, ...]:
        """All those of a task that has resumed for the last time."""
        return (*self.ran[key], Stretch(self._resumed[key], end))

    def _rest(self, run: Running) -> Task:
        task, ran = run.task, self.ran[run.task.key]
        assert task.pausing
        return task.rest(task.pausing.work(ran), run.region, ran[-1].end)
