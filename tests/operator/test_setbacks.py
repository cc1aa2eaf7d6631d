"""The pure decisions about a job whose pods do not start, or whose regions change under it."""

from dataclasses import replace

import pytest

from lowtide.model.config import Config
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.progress import Facts
from lowtide_operator.decide.reading import Verdict, read
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.workload import job_state
from tests.cluster import job, job_spec
from tests.operator.test_decide import JOB, METER, T0, new_workload, reading_of, started, step, stored


def with_status(workload, **changes):
    return replace(workload, status=workload.status.model_copy(update=changes))


def away(phase="Running"):
    """A job whose task is in north, by way of the Secret `far`."""
    workload = started(new_workload(), T0, "north")
    return with_status(workload, tasks=[workload.status.tasks[0].model_copy(update={"cluster": "far", "phase": phase})])


@pytest.mark.parametrize(("pods", "expected"), [({}, False), ({"succeeded": ["a"]}, True), ({"failed": ["a"]}, True)])
def test_a_pod_that_has_ended_has_run_before_it_is_counted(pods, expected):
    manifest = stored(job("etl")) | {"status": {"ready": 0, "uncountedTerminatedPods": pods}}
    assert job_state(manifest).has_run is expected


@pytest.mark.parametrize("phase", ["Starting", "Running", "Withdrawing"])
def test_a_task_that_has_run_is_never_withdrawn(phase):
    ran = step(away(phase), T0 + 5, jobs={0: replace(JOB, has_run=True)})
    (task,) = step(ran, T0 + 900, jobs={0: JOB}, stuck={0: "StartTimeout"}).status.tasks
    assert (task.phase, task.has_run) == ("Running", True)


@pytest.mark.parametrize(
    ("secrets", "expected"),
    [
        pytest.param({"north": "new"}, "new", id="renamed"),
        pytest.param({"north": "new", "west": "far"}, "far", id="still configured"),
        pytest.param({"north": None}, "far", id="now local"),
        pytest.param({"west": "new"}, "far", id="removed"),
    ],
)
def test_a_task_follows_its_region_to_a_renamed_secret(secrets, expected):
    regions = [{"name": name, "kubeconfigSecret": secret, "namespaces": ["*"]} for name, secret in secrets.items()]
    geography = Geography(Config.model_validate({"regions": [{"name": "south"}, *regions]}), {})
    assert geography.relinked(away()).status.tasks[0].cluster == expected


@pytest.mark.parametrize(("withdrawn", "left"), [(["north"], {"south"}), (["north", "south"], {"north", "south"})])
def test_withdrawals_never_leave_a_job_without_a_region(withdrawn, left):
    assert set(reading_of(with_status(new_workload(), withdrawn_from=withdrawn)).task.regions) == left


def test_an_edit_reopens_the_regions_that_a_job_was_withdrawn_from():
    withdrawing = step(away(), T0 + 5, jobs={0: JOB}, stuck={0: "ErrImagePull"})
    waiting = step(withdrawing, T0 + 6, jobs={0: None})

    assert step(waiting, T0 + 7).status.withdrawn_from == ["north"]
    assert step(replace(waiting, generation=2), T0 + 7).status.withdrawn_from is None


def test_a_named_region_that_vanishes_is_closed_until_it_returns():
    def among(regions, workload):
        geography = Geography(Config(), {}, in_use=regions)
        reading = read(workload, geography, lambda _: Verdict(job_spec()["template"]["spec"]))
        return reading, replace(workload, status=next_status(workload, Facts(T0, METER, reading)))

    new = new_workload(regions="south, North")
    _, workload = among(["south", "north"], new)

    for _ in range(2):
        reading, workload = among(["south"], workload)
        assert (reading.task.regions, reading.refusals) == (("south",), {"north": "it is no longer a region"})
    assert among(["south", "north"], workload)[0].task.regions == ("north", "south")
    assert "unknown region" in among(["south"], new)[0].problem
