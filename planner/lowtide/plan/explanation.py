"""Why a task is where it is."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lowtide.model.account import Bill, bill, drawing_power
from lowtide.model.comparable import origins, unproven
from lowtide.model.pausing import Stretch
from lowtide.model.schedule import Placement, Plan
from lowtide.model.series import Floats, Ints
from lowtide.model.snapshot import Snapshot
from lowtide.model.units import format_time
from lowtide.plan.pausing.pieces import in_pieces
from lowtide.plan.pausing.rules import resumes
from lowtide.plan.problem.blend import Blend
from lowtide.plan.problem.candidates import Candidates, chunks
from lowtide.plan.problem.pools import pools_in_words
from lowtide.plan.problem.problem import Problem
from lowtide.plan.schedule.result import load_placements, still_to_start
from lowtide.plan.schedule.schedule import Schedule

_ROUNDING = 1e-6


class Alternative(NamedTuple):
    """A place that was not chosen, its grams and, if those are fewer than the choice's, why it lost."""

    region: str
    start: float
    grams: float
    reason: str = ""


@dataclass(frozen=True)
class Explanation:
    """A placement's figures, all estimated from the forecast.

    For a task with no home, the mean of its regions stands in for home.

    Attributes:
        reason: One CamelCase word, fit for a condition or an Event.
        message: Where, when and why not now. It has no figure that drifts, so it changes only with the decision.
        kwh: The run's energy, with PUE.
        grams: Its carbon.
        baseline_grams: The same run at home from its submission.
        now_grams: The same run at home from now.
        runner_up: The cleanest start in the task's window in another region or slot, whether it has room or not.
            With a carbon price, the one that is best by cost and carbon together. None for a task that is to pause.
        cost: What the run's electricity costs, if there are prices for it and for its baseline.
        baseline_cost: The same run at home from its submission.
        currency: That of both.
    """

    reason: str
    message: str
    kwh: float
    grams: float
    baseline_grams: float
    now_grams: float
    runner_up: Alternative | None
    cost: float | None = None
    baseline_cost: float | None = None
    currency: str = ""


def explain(snapshot: Snapshot, placements: Sequence[Placement], *, plan: Plan | None = None) -> list[Explanation]:
    """One explanation for each placement.

    If they are only some of a plan's, give the `plan` too. The pool or quota that its other tasks fill is then named.
    It is also needed for pauses, which are then worded, and billed with their restarts.
    """
    if not placements:
        return []
    now, watts = snapshot.now, snapshot.config.watts
    stretches = plan.stretches if plan else {}
    planned = bill([one.run for one in placements], snapshot.regions, watts, drawing_power(placements, stretches))
    # Billed as if nobody steered it, a task with no home gets the mean of its regions.
    unmoved = [Placement(task._replace(steered=False), task.home or region, now).run for task, region, _ in placements]
    if_now = bill(unmoved, snapshot.regions, watts)
    moves = [(origins(one.task), one.region) for one in placements]
    now_grams = if_now.grams - unproven(moves, snapshot.regions, if_now.grams - planned.grams, planned.kwh)
    obstacles = _Obstacles(snapshot, placements, plan)
    runners_up = _runners_up(snapshot, placements, obstacles)
    figures = np.column_stack([planned.kwh, planned.grams, planned.baseline_grams, now_grams]).tolist()
    gains = _gains(Blend.of(snapshot), planned, replace(if_now, grams=now_grams))
    found = []
    for row, (kwh, grams, baseline, at_once) in enumerate(figures):
        reason, message = _words(obstacles, row, now, gains[row])
        if stretches and len(course := stretches.get(placements[row].task.key, ())) > 1:
            message, runners_up[row] = f"{message} {_pauses(snapshot, placements[row].region, course)}", None
        found.append(
            Explanation(reason, message, kwh, grams, baseline, at_once, runners_up[row], *_costs(planned, row))
        )
    return found


def _gains(blend: Blend, planned: Bill, if_now: Bill) -> list[str]:
    """How each run is better than starting at home now: `cleaner`, `cheaper`, both, or by the objective not at all."""
    cleaner = planned.grams < if_now.grams * (1 - _ROUNDING)
    if not blend.price:
        return ["cleaner" * is_cleaner for is_cleaner in cleaner.tolist()]
    cheaper = planned.cost < if_now.cost - _ROUNDING * np.abs(if_now.cost)
    better = blend.carbon * (if_now.grams - planned.grams) + 1000 * blend.price * (if_now.cost - planned.cost) > 0
    words = np.array(["", "cleaner", "cheaper", "cleaner and cheaper"])
    gains: list[str] = words[better * (cleaner + 2 * cheaper)].tolist()
    return gains


def _pauses(snapshot: Snapshot, name: str, stretches: Sequence[Stretch]) -> str:
    """A sentence on a task's pauses: when the first is and why, and when the task ends."""
    region, blend = next(one for one in snapshot.regions if one.name == name), Blend.of(snapshot)
    edges = np.array(stretches).ravel()
    rates = blend.mean(region, edges[:-1], edges[1:])  # of each stretch and each pause in turn
    worse = "the grid is dirtier or power is dearer" if blend.price else "the grid is dirtier"
    cause = worse if rates[1] > rates[::2].min() else "its room is taken, or is kept for other work"
    more = len(stretches) - 2
    again = f", to pause {'once' if more == 1 else f'{more} times'} more" if more else ""
    first = f"from {format_time(edges[1])} until {format_time(edges[2])}, while {cause}"
    return f"It is to pause {first}{again}, and to end at {format_time(edges[-1])}."


def _costs(billed: Bill, row: int) -> tuple[float | None, float | None, str]:
    cost, baseline = float(billed.cost[row]), float(billed.baseline_cost[row])
    return (None, None, "") if math.isnan(cost + baseline) else (cost, baseline, billed.currency)


class _Obstacles:
    """Finds what keeps the placements' tasks, by their rows, from other places."""

    def __init__(self, snapshot: Snapshot, placements: Sequence[Placement], plan: Plan | None) -> None:
        self.placements, self._snapshot, self._plan = placements, snapshot, plan
        self.has_limits = bool(snapshot.quotas) or any(region.pools for region in snapshot.regions)

    def at(self, row: int, region: str, start: float) -> str | None:
        """The pool, quota or else region that has no room for the task there. None if all have."""
        schedule, problem = self._schedule, self._schedule.problem
        where, start = problem.index[region], max(start - problem.origin, problem.now)
        if not problem.limits.usable[row, where]:
            return f"the pools and quotas of {region}"
        span = float(schedule.demand.span[row])
        # Its own place must not count against it, if that overlaps the one in question.
        own = schedule.unassign(row) if abs(schedule.start[row] - start) < span else None
        constraints = schedule.constraints(row, where, keep_reserve=False)
        full = [limit for profile, need, _, limit in constraints if not profile.holds(need, start, start + span)]
        if own:
            schedule.assign(row, own)
        if names := [problem.limits.all[limit].name for limit in full if limit is not None]:
            return names[0]
        pools = self._snapshot.regions[where].pools
        return None if not full else pools_in_words([pools[0].name]) if len(pools) == 1 else region

    def limit_now(self, row: int) -> str | None:
        """The pool or quota that keeps the task from starting now: at home, or with none, where it is planned."""
        task, region, _ = self.placements[row]
        region = task.home if task.home in task.regions else region
        obstacle = self.at(row, region, self._snapshot.now) if self.has_limits else None
        return None if obstacle == region else obstacle

    @cached_property
    def _schedule(self) -> Schedule:
        """It reads the whole plan, so it is built only once some task has lost a better place."""
        keys = {one.task.key for one in self.placements}
        snapshot, placed = self._snapshot, list(self.placements)
        if self._plan:
            # A task that is to pause keeps its row for its first stretch.
            paused, (snapshot, plan) = self._plan.stretches, in_pieces(snapshot, self._plan)
            placed = [plan.placements.get(one.task.key, one) if one.task.key in paused else one for one in placed]
            placed += still_to_start(snapshot, plan, but=keys)
        running = [run for run in snapshot.running if run.task.key not in keys]
        schedule = Schedule(Problem(replace(snapshot, tasks=[one.task for one in placed], running=running)))
        load_placements(schedule, placed)
        return schedule


def _words(obstacles: _Obstacles, row: int, now: float, gain: str) -> tuple[str, str]:
    placement = obstacles.placements[row]
    task, waits = placement.task, placement.start > now
    moved = task.home not in (None, placement.region)
    verb = "Resumes" if resumes(task) else "Starts"
    head = f"{verb} {'' if task.unsteered else f'in {placement.region} '}at {format_time(placement.start)}"
    if placement.late:
        limit = obstacles.limit_now(row) if waits else None
        cause = f"there is no room for it sooner{f' in {limit}' if limit else ''}" if waits else "that time has passed"
        return "Late", f"{head}, which is late: it had to start by {format_time(task.last_on_time)}, but {cause}."
    better = "Cheaper" if gain == "cheaper" else "Cleaner"
    if gain and task.steered and task.home is None:
        reason = f"{better}LaterElsewhere" if waits else f"{better}Elsewhere"
        cause = f"the grid is {gain} there{' then' * waits} than the mean of its regions now"
        return reason, f"{head}: it has no home, so lowtide chose its region; {cause}, and it is on time."
    if not waits and not moved:
        return "StartsNow", f"{head}: no later start with room, before its deadline, saves enough to be worth the wait."
    here = f"in {task.home} now" if task.home else "now"
    if gain:
        reason = better + ("Later" if not moved else "LaterElsewhere" if waits else "Elsewhere")
        return reason, f"{head}: the grid is {gain} {'there' if moved else 'then'} than {here}, and it is on time."
    reason = "WaitsForRoom" if waits else "RoomElsewhere"
    if limit := obstacles.limit_now(row):
        return reason, f"{head}: to start it {here}, there is no room in {limit}."
    return reason, f"{head}: the room to start it {here} is taken, or is kept for more urgent work or a flatter peak."


def _runners_up(snapshot: Snapshot, placements: Sequence[Placement], obstacles: _Obstacles) -> list[Alternative | None]:
    problem = Problem(replace(snapshot, tasks=[one.task for one in placements], running=()))
    demand, slot, objective = problem.demand, problem.grid.slot, snapshot.config.objective
    region = np.array([problem.index[one.region] for one in placements])
    start = np.array([one.start for one in placements]) - problem.origin
    chosen = Candidates.at(problem, demand, np.arange(len(demand)), region, np.maximum(start, problem.now))
    chosen_grams = _grams(problem, chosen, np.arange(len(demand)))
    unsteered = problem.routes.table.unsteered[demand.route]
    found: list[Alternative | None] = [None] * len(placements)
    job_sizes = Counter(task.job for task in snapshot.tasks)
    for rows in chunks(problem, demand):
        others = Candidates.within(problem, demand[rows], slot, exact=False)
        task = rows[others.owner]
        elsewhere = (others.region != region[task]) & ~unsteered[task]
        other_slot = (others.start + demand.startup[task]) // slot != (start + demand.startup)[task] // slot
        others = others[elsewhere | other_slot]
        best = others[np.lexsort((_grams(problem, others, rows), others.owner))[others.firsts()]]
        task, grams = rows[best.owner], _grams(problem, best, rows)
        saving, proven = chosen_grams[task] - grams, chosen.carbon[task] - best.carbon
        # The path cost of a place that is off its route is infinite, and a weight may be 0.
        move = objective.migration * (best.path - np.nan_to_num(chosen.path[task], posinf=0))
        wait = objective.waiting * (best.wait - chosen.wait[task])
        for i, row in enumerate(task.tolist()):
            place = problem.names[best.region[i]], float(problem.origin + best.start[i])
            cleaner = saving[i] > _ROUNDING * chosen.carbon[row]
            reason = _why_lost(obstacles.at(row, *place), proven[i], wait[i], move[i]) if cleaner else ""
            job_saving = proven[i] * max(job_sizes[placements[row].task.job], 1)
            if cleaner and place[1] > placements[row].start and job_saving < objective.least_saving:
                least = f"{objective.least_saving:g} g"
                reason = f"the saving is not worth the wait: the job would gain under {least} (objective.minSaving)"
            if cleaner and proven[i] <= _ROUNDING * chosen.carbon[row]:
                reason = "the difference rests on an assumed value, or could be a mismatch of two sources"
            found[row] = Alternative(*place, float(grams[i]), reason)
    return _in_real_grams(snapshot, placements, found) if problem.blend.price else found


def _in_real_grams(
    snapshot: Snapshot, placements: Sequence[Placement], found: list[Alternative | None]
) -> list[Alternative | None]:
    """They were ranked by a blend of cost and carbon, which is no figure to show."""
    others = [(one.task, other) for one, other in zip(placements, found, strict=True) if other]
    runs = [Placement(task, other.region, other.start).run for task, other in others]
    grams = iter(bill(runs, snapshot.regions, snapshot.config.watts).grams.tolist())
    return [other and other._replace(grams=next(grams)) for other in found]


def _grams(problem: Problem, places: Candidates, rows: Ints) -> Floats:
    """Without the doubt. `rows` are the tasks that the places' owners stand for."""
    task = rows[places.owner]
    return (
        places.carbon - problem.demand.kwh[task] * problem.routes.table.doubt[problem.demand.route[task], places.region]
    )


def _why_lost(obstacle: str | None, saving: float, wait: float, move: float) -> str:
    """Why a cleaner place was not taken, from the grams that it saves and those that its wait and move count for."""
    if obstacle:
        return f"there is no room in {obstacle}"
    if wait + move >= saving:
        return f"the saving is not worth the {'move' if move > wait else 'wait'}"
    return "its room is kept for other work, or the saving is too small to change the plan"
