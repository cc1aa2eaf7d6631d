"""Whether a task is late. Without a deadline, it is late if it starts after its priority's longest delay."""

from collections.abc import Iterable

from lowtide_operator.api.types import TaskStatus, Terms
from lowtide_operator.state.stretches import is_between_stretches, resumes_at, spans_run


def has_missed(task: TaskStatus, terms: Terms, now: float, *, watched: bool = True) -> bool:
    """Whether that is already a fact. The pods of a task that is not `watched` are assumed to have started."""
    if terms.deadline is not None:
        return (task.completion_time or now) > terms.deadline
    return _start(task, now, watched=watched) > terms.start_by


def will_miss(task: TaskStatus, terms: Terms, now: float, *, watched: bool = True) -> bool:
    """Whether it has missed its deadline, or is bound to if it takes as long as it should."""
    if task.ended or task.missed_at:
        return has_missed(task, terms, now, watched=watched)
    if terms.deadline is not None and task.pausing and is_between_stretches(task):
        left = task.pausing.run_seconds - task.pausing.terms.work(spans_run(task)) + task.pausing.restart_seconds
        return max(now, resumes_at(task) or now) + left > terms.deadline
    planned = task.planned_start or 0 if task.waits else 0
    return max(planned, _start(task, now, watched=watched)) > terms.last_start


def next_change(tasks: Iterable[TaskStatus], terms: Terms, now: float) -> float | None:
    """The seconds until mere time could change one of those answers."""
    unfinished = [task for task in tasks if not task.ended]
    limits = [terms.deadline] if unfinished else []
    limits += [terms.last_start] if any(not task.has_run for task in unfinished) else []
    return min((limit + 1 - now for limit in limits if limit is not None and limit >= now), default=None)


def _start(task: TaskStatus, now: float, *, watched: bool) -> float:
    """When its pods started or, if they have not, the soonest that they can."""
    has_started = task.has_run or task.ended or not watched
    return (task.start_time if has_started else None) or now
