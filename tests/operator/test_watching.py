"""Whose pods are whose, what each kind's status says, and a kind that stops being served."""

import threading

import pytest

from lowtide.model.errors import FieldError
from lowtide.model.units import format_time
from lowtide_operator.api import kinds
from lowtide_operator.integrations import INTEGRATIONS, workload_of
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube import informer
from lowtide_operator.kube.client import ApiError
from lowtide_operator.observe.pods import PodIndex
from lowtide_operator.state.pods import pod_of
from tests.cluster.kinds import BUILDERS, jobset, rayjob, template, workflow
from tests.operator.records import T0, stored


def running_pod(labels, created, namespace="default"):
    metadata = {"namespace": namespace, "labels": labels, "creationTimestamp": format_time(created)}
    return pod_of({"metadata": metadata, "spec": template()["spec"], "status": {"phase": "Running"}})


def test_the_pods_of_an_earlier_object_of_the_name_or_of_another_namespace_are_not_its_own():
    index, labels = PodIndex(lambda _: None, lambda: T0), {"jobset.sigs.k8s.io/jobset-name": "work"}
    progress = workload_of(stored(jobset("work"))).progress
    index.replace(None, running_pod(labels, T0 - 60))
    index.replace(None, running_pod(labels, T0 + 1, "other"))
    assert (index.summary(progress).existing, index.summary(progress).first_start) == (0, None)

    index.replace(None, running_pod(labels, T0 - 30))
    index.replace(None, running_pod(labels, T0 + 5))

    assert (index.summary(progress).existing, index.summary(progress).first_start) == (1, T0 + 5)


def test_a_pod_with_two_of_a_workloads_marks_counts_once():
    index = PodIndex(lambda _: None, lambda: T0)
    progress = workload_of(stored(rayjob("work") | {"status": {"rayClusterName": "work-abc"}})).progress
    index.replace(None, running_pod({"ray.io/cluster": "work-abc", "batch.kubernetes.io/job-name": "work"}, T0))
    assert index.summary(progress).existing == 1


SINCE = format_time(T0)
STEP = {"type": "Pod", "phase": "Succeeded"}


@pytest.mark.parametrize(
    ("kind", "waiting", "paused"),
    [
        ("JobSet", {"replicatedJobsStatus": [{"suspended": 1}]}, {"replicatedJobsStatus": [{"succeeded": 1}]}),
        ("RayJob", {"jobDeploymentStatus": "Suspending", "startTime": SINCE}, {"jobStatus": "RUNNING"}),
        ("TrainJob", {"jobsStatus": [{"suspended": 1}]}, {"jobsStatus": [{"ready": 1}]}),
        ("PyTorchJob", {"replicaStatuses": {"Worker": {}}}, {"replicaStatuses": {"Worker": {"active": 1}}}),
        (
            "SparkApplication",
            {"applicationState": {"state": "SUSPENDED"}},
            {"applicationState": {"state": "SUSPENDED"}, "executionAttempts": 1},
        ),
        ("Workflow", {"phase": "Running", "startedAt": SINCE}, {"phase": "Running", "nodes": {"a": STEP}}),
    ],
)
def test_work_that_its_owner_suspended_after_it_had_run_is_not_lowtides_to_resume(kind, waiting, paused):
    holds = [workload_of(stored(BUILDERS[kind]("work") | {"status": status})).hold for status in (waiting, paused)]
    assert holds == ["Held", "NotHeld"]


def test_a_suspended_workflow_counts_as_running_until_its_steps_have_ended():
    statuses = ({"nodes": {"a": STEP | {"phase": phase}}} for phase in ("Running", "Succeeded"))
    read = [workload_of(stored(workflow("work") | {"status": status})) for status in statuses]
    assert [one.progress.suspended for one in read] == [False, True]


class Vanishing:
    """A client whose lists are those given in turn, where None is a kind that is not served."""

    def __init__(self, *lists):
        self._lists = list(lists)

    def pages(self, *arguments, **selectors):
        if not self._lists or (items := self._lists.pop(0)) is None:
            raise ApiError(404, "not found")
        yield {"metadata": {"resourceVersion": "1"}, "items": items}

    def watch(self, *arguments, **selectors):
        raise ApiError(410, "expired")


def test_objects_are_dropped_once_their_kind_is_gone_but_not_while_the_api_server_starts(monkeypatch):
    monkeypatch.setattr(informer, "LAST_PAUSE", 0.01)
    objects, changes = [stored(jobset("work"))], []
    client = Vanishing(objects, None, None, objects)
    cache = informer.Informer(client, kinds.JOB, lambda _: "work", lambda *change: changes.append(change))

    cache.run(threading.Event(), while_served=True)

    assert changes == [(None, "work"), ("work", None)]
    assert not client._lists


def spoilt(value):
    """Copies of it, each with one part replaced by something of another type."""
    yield from (None, 3, "text", ["text"], {"key": ["text"]})
    if isinstance(value, dict):
        yield from (value | {key: one} for key in value for one in spoilt(value[key]))
    elif isinstance(value, list):
        yield from ([*value[:at], one, *value[at + 1 :]] for at in range(len(value)) for one in spoilt(value[at]))


def test_whatever_a_workflow_without_a_schema_holds_is_an_error_that_lets_it_go():
    """Anything else would be retried for ever, and the Workflow would stay suspended."""
    obj, integration = stored(workflow("work")), INTEGRATIONS["Workflow"]
    more = {"nodeSelector": {"a": "b"}, "tolerations": [{"key": "a"}], "podMetadata": {"annotations": {"a": "b"}}}
    parts = {"spec": obj["spec"] | more, "status": {"phase": "Running", "nodes": {"a": STEP}, "startedAt": SINCE}}
    outcomes = set()
    for key, part in parts.items():
        for one in spoilt(part):
            workload = workload_of(obj | parts | {key: one})
            try:
                integration.describe(workload, None)
                integration.rehearse(None, workload, remote=False)
                integration.steer(workload.manifest, Steering("north", affinity=True, protect=True))
                outcomes.add("planned")
            except FieldError:
                outcomes.add("let go")
    assert outcomes == {"planned", "let go"}


def test_a_runtime_that_may_not_be_read_is_a_reason_to_let_a_trainjob_go():
    class Forbidden:
        def get(self, *_):
            raise ApiError(403, "cannot get resource")

    with pytest.raises(FieldError, match="cannot get resource"):
        INTEGRATIONS["TrainJob"].completed(Forbidden(), workload_of(stored(BUILDERS["TrainJob"]("work"))))
