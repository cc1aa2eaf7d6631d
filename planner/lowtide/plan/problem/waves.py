"""Tasks whose pods can never all run at once."""

import math
from collections.abc import Callable, Sequence

from lowtide.model.snapshot import Quota, Region
from lowtide.model.task import Task
from lowtide.plan.problem.amounts import PODS, room_for, unstated
from lowtide.plan.problem.nodes import on_nodes
from lowtide.plan.problem.quotas import charged, quotas_on


def in_waves(task: Task, regions: Sequence[Region], quotas: Sequence[Quota]) -> Task:
    """The task as Kubernetes would run it: as many pods at a time as fit, one wave after another.

    It is returned as it is if all its pods fit somewhere that it may run, or if not even one does. Otherwise it takes
    the widest wave that fits anywhere, for as many times its duration as there are waves. With a deadline, it must
    start that much sooner.
    """
    return with_width(task, widest_wave(task, regions, quotas)) if task.needs.pods > 1 else task


def widest_wave(task: Task, regions: Sequence[Region], quotas: Sequence[Quota]) -> int:
    """The most of its pods that could run at once, in any region that it may run in."""
    width = 0
    for region in (one for one in regions if one.name in task.regions):
        width = max(width, pods_that_fit(task, region, quotas))
        if width == task.needs.pods:
            break
    return width


def with_width(task: Task, width: int) -> Task:
    """The task in waves of that many pods, if that is some of them but not all."""
    pods = task.needs.pods
    if not 0 < width < pods:
        return task
    # Kubernetes starts as many pods as fit, so the width is not evened out over the waves.
    duration = task.duration * math.ceil(pods / width)
    charges = tuple((name, amount * width / pods) for name, amount in task.needs.charges)
    aside = tuple((name, amount * width / pods) for name, amount in task.needs.aside)
    return task._replace(
        duration=duration,
        requests={name: amount * width / pods for name, amount in task.requests.items()},
        start_by=task.start_by if task.deadline is None else task.start_by - (duration - task.duration),
        needs=task.needs._replace(pods=width, charges=charges, aside=aside),
    )


def all_in_waves(
    tasks: Sequence[Task], regions: Sequence[Region], quotas: Sequence[Quota], note: Callable[[str], None]
) -> list[Task]:
    """`in_waves` for each, with a note if that changes any."""
    planned = [in_waves(task, regions, quotas) for task in tasks]
    if changed := [(new, old) for new, old in zip(planned, tasks, strict=True) if new is not old]:
        (new, old), count = changed[0], len({task.job for task, _ in changed})
        example = f"{old.job} runs {new.needs.pods} of its {old.needs.pods} pods at a time"
        note(f"jobs whose pods never all fit at once run in waves ({count:,} in all): {example}")
    return planned


def pods_that_fit(task: Task, region: Region, quotas: Sequence[Quota]) -> int:
    """How many of a task's pods could run at once in a region at its roomiest, with nothing else of ours running."""
    pods = task.needs.pods
    limits = [(float(room_for(region, name).values.max()), amount) for name, amount in task.requests.items()]
    for quota in quotas_on(task, region.name, quotas):
        limits += [(room, charged(task, name)) for name, room in quota.room.items()]
    most = _whole(min([pods, *(room * pods / amount for room, amount in limits if amount)]))
    if not region.pools:
        return most
    # This is asked of every task, and the first few nodes mostly hold it. So it does not make arrays of them all.
    pod = {name: amount / pods for name, amount in on_nodes(task).items() if amount} | {PODS: 1.0}
    admitted = (pool for pool in region.pools if task.needs.pools is None or pool.name in task.needs.pools)
    count = 0
    for node in (node for pool in admitted for node in pool.nodes):
        count += _whole(min(node.get(name, unstated(name)) / size for name, size in pod.items()))
        if count >= most:
            return most
    return count


def _whole(times: float) -> int:
    return max(0, math.floor(times + 1e-9))
