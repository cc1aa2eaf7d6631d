"""The queue as the dispatcher carries it from cycle to cycle, and as a new leader finds it."""

import random
from dataclasses import replace

import pytest

from lowtide.forecast.durations import Estimate
from lowtide.model.units import HOUR, format_time
from lowtide.plan import due
from lowtide_operator.decide.backlog import Backlog
from lowtide_operator.decide.cycle import Cycle
from lowtide_operator.decide.decisions import Observed
from lowtide_operator.decide.room import Room
from lowtide_operator.decide.run_times import estimated
from lowtide_operator.decide.supply import RegionSupply, Supply, left_on_nodes
from lowtide_operator.decide.takeover import needed_by, recorded_plan
from lowtide_operator.decide.tasks import tasks_of
from lowtide_operator.decide.topology import Topology
from lowtide_operator.state.workload import LOCAL
from tests.cluster import job_spec
from tests.operator.records import CONFIG, METER, T0, a_node, decision, finished, new_workload, spec_of, started, step

TOPOLOGY = Topology(CONFIG, {LOCAL: [a_node(name, name, cpu=64) for name in METER.regions]})
SUPPLY = Supply({name: RegionSupply(info, left_on_nodes(info.nodes, [])) for name, info in TOPOLOGY.regions.items()})


def planned(start, uid="uid-1", cpu=1, **options):
    workload = new_workload(job_spec(cpu), uid, **options)
    return step(workload, T0, decisions={0: decision(workload, "south", start)})


def resolved(*workloads):
    return {one.uid: tasks_of(one, spec_of(one)) for one in workloads}


def cycle_of(now, workloads, backlog=None, room=None):
    backlog = backlog or Backlog()
    backlog.update(workloads)
    if not room or room.shapes != backlog.shapes:
        room = Room(TOPOLOGY, SUPPLY, METER.regions.values(), backlog.shapes)
    backlog.fit(room, thorough=True)
    return Cycle(now, room, workloads, {}, backlog=backlog)


def curve(*cpu, **changes):
    return {
        "spec": {"region": "south", "start": format_time(T0), "slotSeconds": 3600, "curve": {"cpu": cpu}},
        **changes,
    }


def admitted(now, workloads, *published):
    """What a new leader starts before it has a plan, and why any of it is above the curve."""
    plan, cycle = recorded_plan(now, TOPOLOGY, workloads, published), cycle_of(now, resolved(*workloads))
    inventory = cycle.take_inventory({}, plan)
    cycle.admit_due(due(cycle.snapshot(inventory), plan), plan, {}, inventory)
    return {uid: one.above_curve for (uid, _), one in inventory.admissions.items()}


def test_a_backlog_that_is_kept_up_says_what_a_new_one_would():
    rng, backlog, room, workloads = random.Random(0), Backlog(), None, {}
    plan = recorded_plan(T0, TOPOLOGY, [planned(T0 + number * HOUR, f"uid-{number}") for number in range(6)], [])

    def answers(cycle):
        inventory, index = cycle.take_inventory({}, plan), cycle.backlog
        tasks = [{task.key: task for task in some} for some in (inventory.waiting, index.tasks())]
        held = {one.task.key for one in inventory.allocations}
        return tasks, held, set(index.quota_users), index.shapes, index.next_after(cycle.now)

    for _ in range(80):
        uid = f"uid-{rng.randrange(8)}"
        one = new_workload(job_spec(rng.choice([1, 2])), uid, priority=rng.choice(["low", "normal"]))
        changed = rng.choice([one, one, replace(one, released=True), started(one, T0), None])
        workloads = {key: old for key, old in workloads.items() if key != uid} | resolved(*filter(None, [changed]))
        kept = cycle_of(T0 + 2 * HOUR, workloads, backlog, room)
        room = kept.room
        assert answers(kept) == answers(cycle_of(T0 + 2 * HOUR, workloads))


def test_a_new_leader_starts_what_is_due_under_the_published_curve():
    workloads = [planned(T0 + HOUR, "a"), planned(T0 + HOUR, "b"), planned(T0 + 2 * HOUR, "later")]
    assert admitted(T0 + HOUR, workloads, curve(0, 2, 1)) == {"a": None, "b": None}
    assert admitted(T0 + HOUR, workloads, curve(9, 1, 1)) == {"a": None}


@pytest.mark.parametrize("published", [curve(0, 0, status={"dryRun": True}), curve(0), {"spec": {"curve": "?"}}, {}])
def test_a_curve_that_was_not_enforced_has_run_out_or_is_unreadable_holds_nothing(published):
    assert admitted(T0 + HOUR, [planned(T0 + HOUR, "a")], published) == {"a": None}


def test_a_job_that_was_edited_while_no_leader_ran_waits_for_a_new_plan():
    edited = replace(new_workload(job_spec(2)), status=planned(T0 + HOUR).status)
    assert admitted(T0 + HOUR, [edited], curve(9, 9)) == {}


def test_a_due_job_starts_though_its_estimate_has_changed_since_it_was_planned():
    workload, now = planned(T0 + HOUR, "a", deadline="6h", duration="1h"), T0 + HOUR
    plan, decisions = recorded_plan(now, TOPOLOGY, [workload], []), {("a", 0): decision(workload, "south", now)}

    def learnt(seconds):
        return estimated(spec_of(workload), Estimate(seconds, seconds, seconds, HOUR, 9, "its runs"), CONFIG)

    cycle = cycle_of(now, {"a": tasks_of(workload, learnt(60))})
    inventory = cycle.take_inventory({}, plan)
    cycle.admit_due(due(cycle.snapshot(inventory), plan), plan, decisions, inventory)
    (admission,) = inventory.admissions.values()
    assert (admission.planned, admission.cause) == (now, None)

    # Nor is its leave withdrawn, by the dispatcher or by its worker, when the estimate changes once more.
    later = cycle_of(now, {"a": tasks_of(workload, learnt(90))})
    assert later.take_inventory(inventory.admissions, plan).admissions == inventory.admissions
    spec = later.workloads["a"].spec
    assert Observed(now, METER, admissions={0: admission}).given(spec, later.room.fit(spec.shape)).admissions


@pytest.mark.parametrize(("limit", "reason"), [(0, "Released"), (1, None)])
def test_a_release_by_hand_is_named_if_it_is_above_the_curve(limit, reason):
    assert admitted(T0, [new_workload(uid="a", release="true")], curve(limit)) == {"a": reason}


def test_a_new_leader_reads_first_what_runs_and_then_what_is_due_soonest():
    workloads = [
        started(new_workload(), T0),
        new_workload(release="true"),
        new_workload(deadline="1m", duration="1h"),
        planned(T0 + 10),
        new_workload(),
        planned(T0 + HOUR),
        finished(T0),
    ]
    ranks = [needed_by(one, CONFIG, T0) for one in workloads]
    assert ranks == sorted(set(ranks))
