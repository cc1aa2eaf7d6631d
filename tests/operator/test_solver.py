"""What the solver's process hands back."""

import pickle
from dataclasses import replace

import pytest

from lowtide.plan import plan
from lowtide_operator.api import metrics
from lowtide_operator.report.gauges import add_plan
from lowtide_operator.runtime.mirror import Mirror
from lowtide_operator.runtime.solver import Solver, SolverProcessError, SolverRequest, explained
from tests.plan import support
from tests.plan.test_limits import narrow


def test_a_newcomer_is_told_of_the_quota_that_earlier_jobs_fill():
    snapshot = narrow("quota")
    made = plan(snapshot)
    _, second, *_ = sorted(made.placements.values(), key=lambda one: one.start)
    before = replace(made, placements={key: one for key, one in made.placements.items() if one != second})

    (why,) = explained(SolverRequest(snapshot, before, explain_all=False), made).explanations.values()

    assert why.message.endswith("there is no room in quota team.")


def queue(*tasks):
    return support.snapshot([support.region("a", [300, 100, 200], 2)], list(tasks))


def test_only_changes_pass_to_the_solver_and_it_ends_up_with_the_same_queue():
    kept, edited, gone, new = map(support.task, ("kept", "edited", "gone", "new"))
    after = replace(queue(kept, edited._replace(weight=3), new), arrivals=[gone])
    ours, theirs = Mirror(), Mirror()
    for snapshot in (queue(kept, edited, gone), after):
        packed = ours.pack_snapshot(snapshot)
        received = theirs.unpack_snapshot(pickle.loads(pickle.dumps(packed)))
    assert (received.tasks, received.arrivals) == (after.tasks, [gone])
    assert {job for job, _ in packed.tasks.put} == {"edited", "new"}


def test_a_cache_that_fills_while_a_request_is_pickled_does_not_cost_the_solver():
    snapshot = queue(support.task("a"))
    caches = vars(snapshot.regions[0].intensity)

    class Meddler:
        """Stands in for a worker that gets its turn in the middle of the pickle."""

        def __reduce__(self):
            caches["filled"] = True
            return int, ()

    caches["meddler"] = Meddler()
    solver = Solver()
    try:
        result = solver.solve(SolverRequest(snapshot, plan(queue()), explain_all=True))
    finally:
        solver.close()
    assert list(result.plan.placements) == [("a", 0)]


def test_a_solver_that_is_restarted_is_sent_the_whole_queue_again():
    first, second = (queue(*map(support.task, names)) for names in ("ab", "bcd"))
    solver = Solver()
    try:
        last = solver.solve(SolverRequest(first, plan(queue()), explain_all=True)).plan
        solver._process.kill()
        with pytest.raises(SolverProcessError):
            solver.solve(SolverRequest(second, last, explain_all=False))
        for snapshot in (second, first):
            last = solver.solve(SolverRequest(snapshot, last, explain_all=False)).plan
            support.check(snapshot, last)
    finally:
        solver.close()


def test_the_equilibrium_gap_is_that_of_the_last_plan_with_a_proof():
    samples, shown = {}, []
    for gap in (None, 0.02, None, 0.0):
        add_plan(samples, replace(plan(queue()), equilibrium_gap=gap), 1.0)
        shown.append(samples.get(metrics.EQUILIBRIUM_GAP.name))
    assert shown == [None, {(): 0.02}, {(): 0.02}, {(): 0.0}]
