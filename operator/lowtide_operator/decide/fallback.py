"""The plan to follow when the solver gives none."""

from dataclasses import replace

from lowtide.model.schedule import Placement, Plan
from lowtide.model.snapshot import Snapshot
from lowtide.plan import by_urgency


def fallback_plan(snapshot: Snapshot, last: Plan | None) -> Plan:
    """Each task keeps its promise if that still suits it, and the others start in order of urgency.

    The two are not fitted together here: the release rule starts nothing that has no room.
    """
    kept = {}
    for task in snapshot.tasks:
        region, start = snapshot.promised.get(task.key, ("", 0.0))
        if region in task.regions and start <= task.start_by:
            kept[task.key] = Placement(task, region, start)
    rest = by_urgency(replace(snapshot, tasks=[task for task in snapshot.tasks if task.key not in kept]))
    shape = last if last and kept else rest
    return replace(
        rest, placements={**kept, **rest.placements}, start=shape.start, slot=shape.slot, curves=shape.curves
    )
