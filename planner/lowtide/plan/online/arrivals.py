"""What the past says about work still to come.

The past week's mix of sizes, slack and routes is expected again at its mean rate, shaped by the time of day. It joins
the relaxation as if it were certain, which is the certainty equivalence of model predictive control. Only the prices
are kept, so real tasks leave the cleanest room to work that would gain more by it.
"""

from dataclasses import replace

import numpy as np

from lowtide.model.series import Floats
from lowtide.model.units import DAY, HOUR
from lowtide.plan import tuning
from lowtide.plan.problem.arrays import kinds
from lowtide.plan.problem.demand import Demand
from lowtide.plan.problem.problem import Problem


def past_arrivals(problem: Problem) -> Demand | None:
    """The snapshot's arrivals that still have a region. None if they are too few to learn from."""
    past = problem.arrays(problem.snapshot.arrivals)
    past = past[problem.routes.table.reach[past.route] > 0]
    return past if len(past) >= tuning.FEWEST_ARRIVALS else None


def expected_arrivals(problem: Problem, past: Demand) -> Demand | None:
    """The work to expect over the horizon, as G groups in each of B batches. None if it is little beside the queue."""
    config, batches = problem.config, tuning.ARRIVAL_BATCHES
    # Groups are alike in route, in slack to a factor of √2, and in duration to a factor of 4.
    slack = np.clip(past.safe - past.submit, 0, config.horizon - config.slot)
    length = np.log2(np.maximum(past.duration / config.slot, 0.5)) // 2
    mix = replace(past, submit=0 * slack, last=slack).merged(kinds(past.route, np.log2(1 + slack) // 0.5, length))

    step = config.horizon / batches
    times = problem.now + step * (np.arange(batches) + 0.5)
    record = max(problem.now - past.submit.min(), tuning.SHORTEST_RECORD)
    presence = _presence(problem, mix, batches)
    batch, group = presence.nonzero()
    share = (step / record * _relative_rate(problem, past, times))[batch] * presence[batch, group]

    rows, submit = mix[group], np.round(times)[batch]
    last = np.minimum(submit + rows.last, 2 * config.horizon - config.slot)
    kw, need = rows.kw * share, rows.need * share[:, None]
    expected = replace(rows, submit=submit, start_by=last, safe=last, last=last, kw=kw, need=need)
    return expected if expected.kwh.sum() > tuning.NEGLIGIBLE_ARRIVALS * problem.demand.kwh.sum() else None


def price_share(problem: Problem) -> Floats:
    """(T,) the share of the prices to charge for expected work. Room that is idle now is lost unless it is filled."""
    ramp = [0, problem.config.horizon * tuning.ARRIVAL_PRICE_RAMP]
    share: Floats = np.interp(problem.grid.edges[:-1], ramp, tuning.ARRIVAL_PRICE_SHARE)
    return share


def _presence(problem: Problem, mix: Demand, batches: int) -> Floats:
    """(B, G) how many batches' worth of each group comes in each batch.

    Work that can move has a place in every region, and competes for the same room whatever its home. So where it has
    many homes they take turns, which keeps the relaxation small and its load as even.
    """
    movable = problem.routes.table.reach[mix.route] > 1
    turns = min(len(set(mix.route[movable].tolist())), tuning.ARRIVAL_TURNS) or 1
    comes = ~movable | ((np.arange(batches)[:, None] + np.arange(len(mix))) % turns == 0)
    presence: Floats = comes * batches / comes.sum(axis=0)
    return presence


def _relative_rate(problem: Problem, past: Demand, times: Floats) -> Floats:
    """The rate of arrivals at each time over their mean: by time of day, shrunk towards 1 while the record is short."""
    days = (problem.now - past.submit.min()) / DAY
    if days < tuning.RECURRENCE_DAYS:
        # Nothing can yet be seen to recur, so hours far busier than the median are read as one-off bursts.
        hours_ago = (np.maximum(problem.now - past.submit, 0) // HOUR).astype(np.int64)
        hourly = np.bincount(hours_ago, minlength=tuning.BURST_HOURS)
        return np.full(len(times), np.minimum(hourly, tuning.BURST * np.median(hourly)).sum() / len(past))
    width = max(HOUR, min(problem.config.horizon / len(times), DAY))
    recent = past.submit[past.submit >= problem.now - DAY * (days // 1)]  # whole days, so each hour counts equally
    apart_on_the_clock = np.abs((recent - times[:, None] + DAY / 2) % DAY - DAY / 2)
    seen, if_even = (apart_on_the_clock < width / 2).sum(axis=1), len(recent) * width / DAY
    # Adding 1 to both counts keeps an hour with few arrivals from swinging the ratio.
    rate: Floats = 1 + ((seen + 1) / (if_even + 1) - 1) * days / (days + tuning.DAILY_SHAPE_DAYS)
    return rate
