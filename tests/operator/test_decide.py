"""The pure decisions about one job."""

from dataclasses import replace

import pytest

from lowtide.model.config import Config
from lowtide.model.schedule import Placement
from lowtide.model.series import Series
from lowtide.model.snapshot import Region
from lowtide.model.units import HOUR, format_time
from lowtide.plan import Explanation
from lowtide_operator import metrics, names
from lowtide_operator.api import BatchJobStatus, status_of
from lowtide_operator.decide.carbon import Meter
from lowtide_operator.decide.gauges import Census
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.ledger import SETTLE_SECONDS, Ledger
from lowtide_operator.decide.manifests import child_job
from lowtide_operator.decide.nodes import Pod
from lowtide_operator.decide.progress import Decision, Facts, Grant, obstacle
from lowtide_operator.decide.reading import Verdict, read
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.workload import JobState, job_state, workload_of
from tests.cluster import batchjob, job, job_spec

T0 = 1000 * HOUR
CONFIG = Config.model_validate({"regions": [{"name": "south"}, {"name": "north"}], "watts": {"cpu": 1000}})
METER = Meter(
    {
        "south": Region("south", Series.regular(T0, HOUR, [300, 100, 400])),
        "north": Region("north", Series.constant(50)),
    },
    CONFIG.watts,
)
JOB = JobState("default", "etl-0", "job-uid")


def stored(manifest, uid="uid-1"):
    manifest["metadata"] |= {"uid": uid, "resourceVersion": "1", "creationTimestamp": format_time(T0)}
    return manifest


def new_workload(uid="uid-1", **options):
    return workload_of(stored(batchjob("etl", **{"home": "south", "regions": "*", **options}), uid))


def reading_of(workload):
    return read(workload, Geography(CONFIG, {}), lambda _: Verdict(job_spec()["template"]["spec"]))


def step(workload, now, **facts):
    """The workload with its next status, as the API server would give it back."""
    status = next_status(workload, Facts(now, METER, reading_of(workload), **facts))
    return replace(workload, status=BatchJobStatus.model_validate(status.to_json()))


def decision(workload, region, start, grams=100.0):
    task = reading_of(workload).task
    return Decision(task, Placement(task, region, start), Explanation("CleanerLater", "Why.", 1, grams, 300, 300, None))


def started(workload, now, region="south", index=0):
    grant = Grant(reading_of(workload).task, region, "", now, now, ready=True)
    return step(workload, now, grants={index: grant})


def finished(start, region="south", **options):
    ended = replace(JOB, outcome="Succeeded", ended=start + HOUR)
    return step(started(new_workload(**options), start, region), start + HOUR, jobs={0: ended})


@pytest.mark.parametrize(
    ("start", "region", "grams", "saved"),
    [
        pytest.param(T0 + HOUR, "south", 100, 200, id="delayed"),
        pytest.param(T0 + 2 * HOUR, "south", 400, -100, id="a delay that did harm"),
        pytest.param(T0, "north", 50, 250, id="moved"),
        pytest.param(T0 + 18, "south", 299, 0, id="not shifted, though not instant"),
    ],
)
def test_a_finished_job_is_billed_against_home_from_submission(start, region, grams, saved):
    carbon = finished(start, region).status.carbon
    assert (carbon.energy_kwh, carbon.grams, carbon.saved_grams) == (1, grams, saved)


def test_a_plan_that_keeps_the_place_keeps_the_status():
    workload = new_workload()
    planned = step(workload, T0, decisions={0: decision(workload, "south", T0 + HOUR)})

    assert step(planned, T0 + 60, decisions={0: decision(workload, "south", T0 + HOUR, grams=101)}) == planned
    assert step(planned, T0 + 60) == planned
    assert step(planned, T0 + 60, decisions={0: decision(workload, "north", T0 + HOUR)}).status.region == "north"


@pytest.mark.parametrize(
    ("phase", "facts", "expected"),
    [
        ("Starting", {"jobs": {0: None}}, "Starting"),
        ("Starting", {"jobs": {0: JOB}}, "Running"),
        ("Starting", {"jobs": {0: replace(JOB, outcome="Succeeded", deleting=True)}}, "Succeeded"),
        ("Running", {}, "Running"),
        ("Running", {"jobs": {0: None}}, "Failed"),
        ("Running", {"jobs": {0: replace(JOB, deleting=True)}}, "Failed"),
        ("Running", {"jobs": {0: JOB}, "stuck": {0: "ErrImagePull"}}, "Withdrawing"),
        ("Withdrawing", {}, "Withdrawing"),
        ("Withdrawing", {"jobs": {0: JOB}}, "Running"),
        ("Withdrawing", {"jobs": {0: replace(JOB, deleting=True, outcome="Failed")}}, "Withdrawing"),
        ("Withdrawing", {"jobs": {0: replace(JOB, deleting=True, outcome="Succeeded")}}, "Succeeded"),
        ("Withdrawing", {"jobs": {0: None}}, "Pending"),
        ("Succeeded", {"jobs": {0: None}}, "Succeeded"),
    ],
)
def test_a_started_task_follows_its_job_and_no_grant(phase, facts, expected):
    workload = started(new_workload(), T0, "north")
    tasks = [workload.status.tasks[0].model_copy(update={"phase": phase})]
    workload = replace(workload, status=workload.status.model_copy(update={"tasks": tasks}))
    grant = Grant(reading_of(workload).task, "south", "", T0, T0, ready=True)

    (task,) = step(workload, T0 + 5, grants={0: grant}, **facts).status.tasks

    assert task.phase == expected
    assert task.region != "south"


def test_a_job_with_nowhere_else_to_go_is_not_withdrawn():
    workload = started(new_workload(regions=""), T0)
    assert step(workload, T0 + 5, jobs={0: JOB}, stuck={0: "ErrImagePull"}).status.tasks[0].phase == "Running"


def test_fewer_tasks_drops_only_those_that_wait():
    workload = started(new_workload(tasks=4), T0, index=2)
    assert [task.index for task in replace(workload, count=1).tasks()] == [0, 2]


@pytest.mark.parametrize(
    ("state", "pod", "age", "expected"),
    [
        (JOB, {"obstacle": "ErrImagePull"}, 119, None),
        (JOB, {"obstacle": "ErrImagePull"}, 120, "ErrImagePull"),
        (JOB, {}, 599, None),
        (JOB, {}, 600, "StartTimeout"),
        (JOB, {"obstacle": "ErrImagePull", "started": True}, 600, None),
        (replace(JOB, has_run=True), {}, 600, None),
        (replace(JOB, suspended=True), {}, 600, None),
    ],
)
def test_only_a_job_of_which_nothing_has_run_is_given_up(state, pod, age, expected):
    pods = [Pod(None, {}, "job-uid", True, False, None)._replace(**pod)]
    assert obstacle(state, pods, age, slot=HOUR, timeout=600) == expected


def test_long_names_give_short_distinct_children_that_know_their_parent():
    parents = [stored(batchjob("a." * 100 + end), uid=end) for end in "xy"]
    jobs = [stored(child_job(parent, 1999)) for parent in parents]

    assert len({one["metadata"]["name"] for one in jobs}) == 2
    assert len({one["metadata"]["labels"][names.BATCHJOB_LABEL] for one in jobs}) == 2
    assert all(
        len(one["metadata"]["name"]) < 57 and len(one["metadata"]["labels"][names.BATCHJOB_LABEL]) < 64 for one in jobs
    )
    assert job_state(jobs[0]).parent == (("BatchJob", "default", parents[0]["metadata"]["name"]), "x", 1999)
    jobs[0]["metadata"]["name"] = "a-copy"
    assert job_state(jobs[0]).parent is None


@pytest.mark.parametrize("text", ['{"uid": "another", "phase": "Running"}', "{", '{"uid": "uid-1", "startTime": []}'])
def test_a_plain_job_with_a_copied_or_broken_status_starts_afresh(text):
    manifest = stored(job("copy"))
    manifest["metadata"]["annotations"][names.STATUS_ANNOTATION] = text
    assert status_of(manifest) == BatchJobStatus()


@pytest.mark.parametrize("saved_after", [0, SETTLE_SECONDS - 1, SETTLE_SECONDS + 1])
def test_a_new_leader_counts_exactly_what_the_saved_ledger_lacks(saved_after):
    early, late = finished(T0 + HOUR), finished(T0 + 3 * HOUR, "north", uid="uid-2")
    old = Ledger()
    old.observe(early)
    new = Ledger.load(old.dump(T0 + 2 * HOUR + saved_after))

    for workload in (early, late, late):
        new.observe(workload)

    samples = new.samples(T0 + 5 * HOUR)
    assert samples[metrics.SAVED.name] == {("south", "default"): 200, ("north", "default"): 250}
    assert samples[metrics.FAIRNESS.name] == {(): pytest.approx(2)}  # weight 2, and waits of 1 h and 3 h
    assert new.samples(T0 + 27 * HOUR)[metrics.FAIRNESS.name] == {(): 0}


def test_the_first_format_of_the_ledger_still_opens():
    text = (
        '{"format":1,"mark":5,"recent":{"abce0":9},"waits":[[[0,"a","low"],[2,4,10]]],'
        '"totals":{"lowtide_carbon_saved_grams":[[["north","a"],-1.5]]}}'
    )
    samples = Ledger.load(text).samples(HOUR)
    assert samples[metrics.SAVED.name] == {("north", "a"): -1.5}
    assert samples[metrics.TEAM_FAIRNESS.name] == {("a",): 1}


def test_the_census_follows_a_job_and_leaves_nothing_behind():
    census, new = Census(), new_workload(deadline="90m")
    late = step(new, T0, decisions={0: decision(new, "south", T0 + HOUR, grams=100.1)})
    census.replace(None, new)
    census.replace(new, late)

    samples = census.samples()
    assert {phase for (_, phase), count in samples[metrics.JOBS.name].items() if count} == {"Planned"}
    assert samples[metrics.EXPECTED.name] == {("south", "default"): pytest.approx(199.9)}
    assert samples[metrics.AT_RISK.name] == {("default", "normal"): 1}
    census.replace(late, None)
    assert census.samples() == {}
