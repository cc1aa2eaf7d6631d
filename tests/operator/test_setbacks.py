"""The pure decisions about a job whose pods do not start, or whose regions change under it."""

from dataclasses import replace

import pytest

from lowtide.model.config import Config
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.workload import job_state
from tests.cluster import job
from tests.operator.test_decide import JOB, T0, new_workload, started, step, stored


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
