"""What is asked of clusters for a BatchJob, with mocks in place of the clusters."""

import json
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import Mock

import pytest
from urllib3 import HTTPResponse

from lowtide.model.config import Config
from lowtide_operator import names
from lowtide_operator.batchjobs import BatchJobs
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.workload import LOCAL, Parent
from lowtide_operator.kube.client import ApiError, _check
from tests.operator.test_decide import JOB
from tests.operator.test_setbacks import away

DENIED = ApiError(403, 'User "lowtide" cannot get resource "jobs" in API group "batch" in the namespace "default"')


def desk_for(workload, secret="far", cached=()):
    """A desk with that one BatchJob, and the client of the cluster that north is."""
    north = {"name": "north", "kubeconfigSecret": secret, "namespaces": ["*"]}
    desk, remote = Mock(), Mock(**{"children.return_value": cached, "pods_of.return_value": []})
    desk.orders().geography = Geography(Config.model_validate({"regions": [{"name": "south"}, north]}), {})
    desk.roster.get.return_value = workload
    desk.fleet.usable.return_value = {LOCAL: desk.fleet.local, secret: remote}
    desk.fleet.local.children.return_value = []
    desk.fleet.local.client.patch.return_value = {"metadata": {"resourceVersion": "2"}}
    return desk, remote.client


def deleted(phase):
    return replace(away(phase), deleting=True, finalizers=(names.REMOTE_FINALIZER,))


def test_a_finished_batchjob_can_be_deleted_after_its_remote_namespace():
    workload = deleted("Succeeded")
    desk, remote = desk_for(workload)
    remote.get.side_effect = DENIED

    BatchJobs(desk, Mock()).reconcile(workload.ref)

    assert desk.fleet.local.client.patch.call_args.args[-1]["metadata"]["finalizers"] == []


@pytest.mark.parametrize(("phase", "cached"), [("Running", False), ("Succeeded", True)])
def test_a_deletion_that_is_denied_waits_and_says_so(phase, cached):
    workload = deleted(phase)
    desk, remote = desk_for(workload, cached=[replace(JOB, parent=Parent(workload.ref, workload.uid, 0))] * cached)
    remote.get.side_effect = DENIED

    with pytest.raises(ApiError):
        BatchJobs(desk, Mock()).reconcile(workload.ref)

    assert desk.recorder.record.call_args.args[1] == "DeletionDenied"
    desk.fleet.local.client.patch.assert_not_called()


def test_a_remote_job_is_deleted_through_a_renamed_secret():
    workload = deleted("Running")
    desk, remote = desk_for(workload, secret="renamed")
    remote.get.return_value = {"metadata": {"namespace": "default", "name": "etl-0", "uid": "job-uid"}, "spec": {}}

    BatchJobs(desk, Mock()).reconcile(workload.ref)

    assert remote.delete.call_args.kwargs == {"uid": "job-uid"}


def error_from(code, **status):
    with pytest.raises(ApiError) as raised:
        _check(HTTPResponse(json.dumps(status).encode(), status=code))
    return raised.value


@pytest.mark.parametrize(("reason", "retried"), [("AlreadyExists", False), ("Conflict", True)])
def test_only_a_job_that_already_exists_counts_as_created(reason, retried):
    workload, cluster = away("Starting"), Mock(**{"classes.items.return_value": {}})
    desk, _ = desk_for(workload)
    cluster.client.create.side_effect = error_from(409, message="No.", reason=reason)

    with pytest.raises(ApiError, match="No") if retried else nullcontext():
        assert BatchJobs(desk, Mock())._create(workload, workload.status.tasks[0], cluster)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (': {"spec":{"env":[{"value":"a}: hidden\n"}]}}', ""),
        (': core.PodTemplateSpec{Env:[]core.EnvVar{core.EnvVar{Value:"hidden"}}}', ""),
        (': [{"value":"hidden"}]', ""),
        (': "Always"', ': "Always"'),
    ],
)
def test_an_error_does_not_quote_a_pod_template(value, shown):
    error = error_from(422, message=f"spec.template: Invalid value{value}: field is immutable")
    assert str(error) == f"spec.template: Invalid value{shown}: field is immutable"
