"""The decisions about pausable work, without a cluster."""

from dataclasses import replace

import pytest

from lowtide.model.pausing import Stretch
from lowtide.model.units import HOUR, format_time
from lowtide.plan import Pause, due, replan
from lowtide_operator.api.types import MAX_PAUSABLE_TASKS, MAX_STRETCHES, Span, StretchStatus
from lowtide_operator.decide.decisions import Admission, Observed, RevisedRun
from lowtide_operator.decide.pausing import RESUME_PATIENCE, Switch, next_switch
from lowtide_operator.decide.run_times import seconds_run
from lowtide_operator.decide.takeover import recorded_plan
from lowtide_operator.decide.tasks import tasks_of
from lowtide_operator.observe.run_times import RunTimes
from lowtide_operator.plugin.rescue import is_overdue_to_resume
from lowtide_operator.state.pods import Obstacle, PodSummary
from lowtide_operator.state.suspension import paused_at
from tests.operator.records import CONFIG, JOB, METER, T0, admission, new_workload, spec_of, started, step, with_status
from tests.operator.test_backlog import TOPOLOGY, cycle_of, resolved

RESTART = 600
TERMS = {"duration": "2h", "deadline": "12h", "pausable": "30m", "restart": "10m"}
RUNS = replace(JOB, has_run=True)
PLAN = {0: [Stretch(T0, T0 + HOUR / 2), Stretch(T0 + HOUR, T0 + 2.5 * HOUR + RESTART)]}


def held(since):
    return replace(JOB, suspended=True, paused_at=since)


def running(**options):
    workload = started(new_workload(**{**TERMS, **options}), T0)
    return step(workload, T0, progress={0: RUNS}, stretches=PLAN)


def paused(at=T0 + HOUR / 2, **observed):
    return step(running(), at, progress={0: held(at)}, stretches=PLAN, **observed)


def switch(workload, now, progress, **observed):
    observed = {"spec": spec_of(workload), **observed}
    return next_switch(workload, Observed(now, METER, progress={0: progress}, **observed))


def order(workload):
    return {0: Pause(workload.present(workload.status.tasks[0]).task, "south", T0 + HOUR)}


def leave(workload, **changes):
    (rest,) = tasks_of(workload, spec_of(workload)).paused
    return {0: Admission(rest, rest, "south", "", T0, T0, ready=True)._replace(**changes)}


def test_the_bill_covers_the_stretches_and_the_restart_and_the_run_time_learnt_leaves_them_out():
    # One CPU draws a kilowatt, and south has 300, 100 and then 400 g/kWh.
    resumed = step(paused(), T0 + HOUR, progress={0: RUNS}, stretches=PLAN)
    ended = replace(JOB, outcome="Succeeded", ended=T0 + 2 * HOUR)
    (task,) = step(resumed, T0 + 2 * HOUR, progress={0: ended}).status.tasks
    assert (task.carbon.energy_kwh, task.carbon.grams) == pytest.approx((1.5, 150 + 100), rel=1e-3)
    assert task.carbon.baseline_grams == pytest.approx(300 + 100 / 3, rel=1e-3)
    assert seconds_run(task) == 1.5 * HOUR - RESTART


def test_the_expected_bill_follows_the_planned_stretches():
    expected = 150 + 100 + 400 * (HOUR / 2 + RESTART) / HOUR
    assert [one.status.carbon.grams for one in (running(), paused())] == pytest.approx([expected] * 2, rel=1e-3)


def test_time_in_which_a_resumed_pod_waits_for_a_node_is_no_work_and_no_part_of_its_shortest_stretch():
    pending = {0: PodSummary(T0, existing=1, obstacle=Obstacle("Unschedulable"))}
    waiting = step(paused(), T0 + HOUR, progress={0: RUNS}, pods=pending)
    assert switch(waiting, T0 + 2 * HOUR, RUNS, pauses=order(waiting)) is None
    landed = step(waiting, T0 + 2 * HOUR, progress={0: RUNS})
    assert switch(landed, T0 + 2.4 * HOUR, RUNS, pauses=order(landed)) is None
    assert switch(landed, T0 + 2.5 * HOUR, RUNS, pauses=order(landed)) == Switch(True, [0])
    again = step(landed, T0 + 2.5 * HOUR, progress={0: held(T0 + 2.5 * HOUR)})
    assert tasks_of(again, spec_of(again)).paused[0].duration == HOUR + 2 * RESTART


def test_a_paused_task_holds_no_room_and_waits_in_its_region_with_what_is_left():
    tasks = tasks_of(paused(), spec_of(paused()))
    (rest,) = cycle_of(T0 + HOUR / 2, resolved(paused())).backlog.tasks()
    assert (tasks.allocations, rest.regions, rest.duration) == ((), ("south",), 1.5 * HOUR + RESTART)
    assert paused().status.tasks[0].resume_by < T0 + 12 * HOUR - rest.duration


def test_a_run_that_has_turned_out_longer_must_resume_sooner():
    usual, longer = (one.status.tasks[0].resume_by for one in (paused(), paused(run_times={0: RevisedRun(5 * HOUR)})))
    assert longer <= usual - 3 * HOUR


def test_a_task_that_has_outrun_its_estimate_is_paused_no_more_and_its_pauses_do_not_count_towards_that():
    resumed = step(paused(), T0 + 5 * HOUR, progress={0: RUNS})
    end = T0 + 6.5 * HOUR + RESTART

    def as_running(now):
        run_times, workloads = RunTimes(None, lambda: CONFIG, lambda: None), resolved(resumed)
        run_times.revise(workloads.values(), now)
        cycle = replace(cycle_of(now, workloads), run_times=run_times.running)
        (run,) = cycle.snapshot(cycle.take_inventory({}, recorded_plan(now, TOPOLOGY, [], []))).running
        return run

    early, late = as_running(end - HOUR), as_running(end + 1)
    assert (early.start + early.task.duration, early.task.pausing.resumes) == (end, True)
    assert late.task.pausing is None


def test_a_new_leader_pauses_and_resumes_by_the_statuses():
    def release(now, workload):
        plan, cycle = recorded_plan(now, TOPOLOGY, [workload], []), cycle_of(now, resolved(workload))
        inventory = cycle.take_inventory({}, plan)
        found = due(cycle.snapshot(inventory), plan)
        cycle.admit_due(found, plan, {}, inventory)
        return len(found.pauses), len(inventory.admissions)

    assert [release(T0 + hours * HOUR, running()) for hours in (0.4, 0.5)] == [(0, 0), (1, 0)]
    assert [release(T0 + hours * HOUR, paused()) for hours in (0.9, 1)] == [(0, 0), (0, 1)]


def test_a_plan_that_was_made_just_as_the_task_was_being_paused_does_not_resume_it():
    now, (_, later) = T0 + HOUR / 2 + 2, PLAN[0]
    stretches = Stretch(T0, now - 1), later
    plan = replace(recorded_plan(now, TOPOLOGY, [], []), stretches={(paused().uid, 0): stretches})
    cycle = cycle_of(now, resolved(paused()))
    assert due(cycle.snapshot(cycle.whole(cycle.take_inventory({}, plan))), plan).starts == []
    (task,) = step(paused(), now, progress={0: held(now - 2)}, stretches={0: stretches}).status.tasks
    assert [one.start for one in task.planned_stretches] == [later.start]


def test_orders_for_an_earlier_stretch_are_not_carried_out():
    resumed = step(paused(), T0 + HOUR, progress={0: RUNS})
    assert switch(resumed, T0 + 2 * HOUR, RUNS, pauses=order(running())) is None
    again = step(resumed, T0 + 2 * HOUR, progress={0: held(T0 + 2 * HOUR)})
    assert switch(again, T0 + 2 * HOUR, held(T0 + 2 * HOUR), resumptions=leave(paused())) is None
    assert switch(again, T0 + 2 * HOUR, held(T0 + 2 * HOUR), resumptions=leave(again)) == Switch(False, [0])


def test_a_worker_resumes_what_the_dispatcher_cannot():
    workload, since = paused(), T0 + HOUR / 2
    limit = workload.status.tasks[0].resume_by + RESUME_PATIENCE
    assert switch(workload, limit - 1, held(since), resumptions=leave(workload, ready=False)) is None
    assert switch(workload, limit, held(since), pods={0: PodSummary(stopping=1)}) == Switch(False, [0])
    assert switch(workload, since, held(since), spec=spec_of(new_workload(volume="lots"))) == Switch(False, [0])
    assert switch(workload, limit, replace(JOB, suspended=True)) is None


def test_the_watchdog_waits_for_the_plan_and_beside_an_operator_for_the_last_moment():
    (task,) = paused().status.tasks
    times = T0 + HOUR - 1, T0 + HOUR, task.resume_by + 1
    assert [is_overdue_to_resume(task, now=now, operator_is_down=True) for now in times] == [False, True, True]
    assert [is_overdue_to_resume(task, now=now, operator_is_down=False) for now in times] == [False, False, True]


def test_a_pause_that_its_owner_takes_over_is_not_billed_and_puts_the_deadline_in_doubt():
    theirs = step(paused(), T0 + HOUR, progress={0: replace(JOB, suspended=True)})
    assert (theirs.is_paused, theirs.status.reason) == (False, "Paused")
    assert theirs.status.condition("OnTime").status == "Unknown"
    assert (
        step(theirs, T0 + 11 * HOUR, progress={0: replace(JOB, suspended=True)}).status.condition("OnTime").reason
        == "Late"
    )
    (task,) = step(theirs, T0 + 5 * HOUR, progress={0: None}).status.tasks
    assert (task.reason, task.carbon.energy_kwh) == ("JobDeleted", pytest.approx(0.5, rel=1e-3))


def test_a_task_is_paused_no_more_once_it_is_released_or_its_status_is_full():
    (task,) = running().status.tasks
    full = [StretchStatus(start=T0 + n, end=T0 + n) for n in range(MAX_STRETCHES - 1)] + [StretchStatus(start=T0 + 99)]
    spent = with_status(running(), tasks=[task.model_copy(update={"stretches": full})])
    for workload in (replace(running(), released=True), spent):
        assert tasks_of(workload, spec_of(workload)).allocations[0].task.pausing is None


@pytest.mark.parametrize(
    "changes",
    [
        {"stretches": None},
        {"region": None},
        {"pausing": None},
        {"region": "nowhere"},
        {"stretches": [StretchStatus(start=T0 + HOUR, end=T0)]},
        {"planned_stretches": [Span(start=T0 + 9 * HOUR, end=T0), Span(start=0, end=1)]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_paused_status_that_its_owner_has_spoilt_holds_up_no_other_job(changes):
    (task,) = paused().status.tasks
    terms = paused().status.terms.model_copy(update={"regions": []})
    spoilt = with_status(paused(), terms=terms, tasks=[task.model_copy(update=changes)])
    other, now = new_workload(uid="other"), T0 + HOUR
    cycle, last = cycle_of(now, resolved(spoilt, other)), recorded_plan(now, TOPOLOGY, [spoilt], [])
    snapshot = cycle.snapshot(cycle.whole(cycle.take_inventory({}, last)))
    due(snapshot, last)
    assert ("other", 0) in replan(snapshot, last).placements


def test_a_task_that_is_paused_in_a_cluster_out_of_reach_waits_unplaced():
    now = T0 + HOUR
    cycle, last = cycle_of(now, resolved(paused())), recorded_plan(now, TOPOLOGY, [paused()], [])
    snapshot = cycle.snapshot(cycle.whole(cycle.take_inventory({}, last)))
    snapshot = replace(snapshot, tasks=[task._replace(regions=()) for task in snapshot.tasks])
    assert (due(snapshot, last).starts, len(replan(snapshot, last).unplaced)) == ([], 1)


def test_a_dry_run_never_pauses():
    workload = new_workload(**TERMS)
    trial = {0: admission(workload, "south", T0)._replace(cause="DryRun")}
    assert step(workload, T0, admissions=trial).status.tasks[0].pausing is None


@pytest.mark.parametrize(
    ("options", "words"),
    [({"tasks": MAX_PAUSABLE_TASKS + 1}, "more than 100 tasks"), ({"home": None, "regions": None}, "another region")],
)
def test_a_job_that_cannot_be_paused_is_told_why_and_runs_unbroken(options, words):
    status = started(new_workload(**TERMS, **options), T0).status
    assert words in status.condition("Pausable").message
    assert status.tasks[0].pausing is None
    assert started(new_workload(**options), T0).status.condition("Pausable") is None


@pytest.mark.parametrize(
    ("mark", "managers", "is_ours"),
    [
        (format_time(T0), ["lowtide"], True),
        (format_time(T0), ["lowtide", "argocd-controller"], True),  # a sync that applies the live value
        (format_time(T0), [], True),
        (format_time(T0), ["kubectl-patch"], False),
        (None, ["lowtide"], False),
        ("yesterday", ["lowtide"], False),
    ],
)
def test_a_suspension_is_ours_by_its_mark_and_its_manager(mark, managers, is_ours):
    entries = [{"manager": name, "fieldsV1": {"f:spec": {"f:runPolicy": {"f:suspend": {}}}}} for name in managers]
    entries.append({"manager": "kubectl-create", "fieldsV1": {"f:spec": {"f:runPolicy": {"f:backoffLimit": {}}}}})
    obj = {"metadata": {"annotations": {"operator.lowtide.dev/paused": mark}, "managedFields": entries}}
    assert paused_at(obj, ["runPolicy", "suspend"]) == (T0 if is_ours else None)
