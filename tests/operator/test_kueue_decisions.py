"""The check's steps and the queues' room, in states that the real Kueue passes through too quickly to be caught in."""

import pytest

from lowtide_operator.api import kinds
from lowtide_operator.decide.admission_check import next_step
from lowtide_operator.decide.queue_room import queue_rooms
from lowtide_operator.integrations.kueue.access import read_owner
from lowtide_operator.state.queued import queued_of
from lowtide_operator.state.queues import Check, Flavor, Queues, queue_of
from tests.cluster import REGION_LABEL, job_spec
from tests.cluster.queues import cluster_queue, queued_job, queued_pod

STAGE = "operator.lowtide.dev/stage"
FLAVORS = {"any": Flavor(), "north": Flavor("north"), "south": Flavor("south")}


def queues(*given, **others):
    made = {one["metadata"]["name"]: queue_of(one) for one in given or [cluster_queue("main", {"any": 8})]}
    return Queues({("default", name): name for name in made}, made, flavors=FLAVORS, **others)


def owner(labels=None, annotations=None, parent=None):
    """A Job, or else a pod that belongs to an object of the kind `parent`."""
    made = queued_pod("work") if parent else queued_job("work")
    made["metadata"]["labels"] |= labels or {}
    made["metadata"] |= {"uid": "job", "creationTimestamp": "2030-01-01T00:00:00Z", "annotations": annotations or {}}
    made["metadata"]["ownerReferences"] = [{"kind": parent, "name": "parent"}] if parent else []
    return read_owner(kinds.POD if parent else kinds.JOB, made)


def workload(*conditions, stage=None, active=True, check="Pending", flavor=None, cpu=1, queue="main", labels=None):
    metadata = {
        "namespace": "default",
        "name": "job-work",
        "uid": "workload",
        "resourceVersion": "1",
        "labels": ({STAGE: stage} if stage else {}) | (labels or {}),
        "annotations": {"operator.lowtide.dev/region": "north", "operator.lowtide.dev/protect": "true"},
        "ownerReferences": [{"apiVersion": "batch/v1", "kind": "Job", "name": "work", "uid": "job"}],
    }
    status = {
        "conditions": [
            {"type": one, "status": "True"} for one in (*conditions, *(["QuotaReserved"] if flavor else ()))
        ],
        "admissionChecks": [{"name": "lowtide", "state": check}] if check else [],
    }
    if flavor:
        assignment = {"flavors": {"cpu": flavor}, "resourceUsage": {"cpu": str(cpu)}}
        status["admission"] = {"clusterQueue": queue, "podSetAssignments": [assignment]}
    spec = {"queueName": queue, "active": active, "podSets": [{"name": "main", "template": job_spec()["template"]}]}
    return queued_of({"metadata": metadata, "spec": spec, "status": status})


def writes(queued, of=None, among=None, plans=True):
    """By the last part of each path."""
    step = next_step(queued, of or owner(), among or queues(), 0, plans=plans)
    return (
        {one["path"].rpartition("/")[2].rpartition("~1")[2]: one.get("value") for one in step.changes} if step else {}
    )


@pytest.mark.parametrize(
    "queued",
    [
        pytest.param(workload(check=None), id="Kueue could still admit it without the check"),
        pytest.param(workload(check="Ready"), id="it opted in after it had passed"),
        pytest.param(workload("Admitted", flavor="any"), id="it ran before the queue listed the check"),
        pytest.param(workload(active=False), id="another holds it"),
        pytest.param(workload("DeactivationTarget"), id="Kueue is about to hold it"),
        pytest.param(workload(stage="released", active=False), id="another has held it since its release"),
        pytest.param(workload("Evicted", stage="due", active=False, flavor="any"), id="its pod sets are still frozen"),
    ],
)
def test_active_is_left_as_it_is(queued):
    assert "active" not in writes(queued)


@pytest.mark.parametrize(
    "circumstances",
    [
        pytest.param({"of": owner({"lowtide.dev/batchjob": "parent"})}, id="a BatchJob's child"),
        pytest.param({"of": owner(annotations={"kueue.x-k8s.io/elastic-job": "true"})}, id="elastic"),
        pytest.param({"of": owner(parent="ReplicaSet")}, id="a service"),
        pytest.param({"plans": False}, id="no operator"),
        pytest.param(
            {
                "among": queues(
                    cluster_queue("main", {"any": 8}, ("lowtide", "fleet")),
                    checks={"fleet": Check("kueue.x-k8s.io/multikueue")},
                )
            },
            id="MultiKueue",
        ),
    ],
)
def test_what_cannot_be_planned_passes_though_it_has_opted_in(circumstances):
    assert writes(workload())["active"] is False
    assert writes(workload(), **circumstances)["0"]["state"] == "Ready"
    assert writes(workload(stage="new", active=False), **circumstances) == {"stage": None, "active": True}


def test_multikueues_copy_of_a_workload_is_not_ours_whatever_its_labels_say():
    assert workload(stage="held", labels={"kueue.x-k8s.io/multikueue-origin": "manager"}).stage is None


def test_it_is_tied_only_to_a_region_that_has_a_flavor():
    due = workload(stage="due", active=False)
    tied = {"nodeSelector": {REGION_LABEL: "north"}, "stage": "released", "active": True}

    assert writes(due) == writes(due, among=queues(cluster_queue("main", {"south": 1, "north": 1}))) == tied
    assert "nodeSelector" not in writes(due, among=queues(cluster_queue("main", {"south": 1, "any": 1})))


def test_a_flavor_of_another_region_is_given_back_or_else_not_contradicted():
    astray = workload(stage="released", flavor="south")

    assert writes(astray, among=queues(cluster_queue("main", {"south": 1, "north": 1}))) == {
        "stage": "due",
        "active": False,
    }
    (update,) = writes(astray, among=queues(cluster_queue("main", {"south": 1})))["0"]["podSetUpdates"]
    assert "nodeSelector" not in update


def test_the_owners_word_on_eviction_is_not_contradicted():
    own = owner(annotations={"karpenter.sh/do-not-disrupt": "false"})

    (update,) = writes(workload(stage="released", flavor="any"), own)["0"]["podSetUpdates"]

    assert update["annotations"] == {"cluster-autoscaler.kubernetes.io/safe-to-evict": "false"}


def room(among, *others):
    return queue_rooms(among, others, ["north", "south"])["default", "main"]


def test_a_job_avoids_the_region_that_others_fill_and_queues_behind_them_if_they_fill_all():
    among, both = queues(cluster_queue("main", {"north": 8, "south": 4})), ["north", "south"]
    half_full = room(among, workload(check="Ready", flavor="north", cpu=6))

    assert half_full.closed({"cpu": 2}, both) == {}
    assert list(half_full.closed({"cpu": 4}, both)) == ["north"]
    assert (list(half_full.closed({"cpu": 8}, both)), half_full.is_full({"cpu": 8}, ["north"])) == (["south"], True)
    assert half_full.quotas_on({"cpu": 8}, ["north"]) == tuple(one.name for one in half_full.whole)
    for passing in (workload("Finished", check="Ready", flavor="north"), workload(check="Pending", flavor="north")):
        assert room(among, passing).left[0].room == {"cpu": 12}


@pytest.mark.parametrize(
    ("borrowing", "lending", "used_by_peer", "left"),
    [(None, None, 0, 2 + 10 + 100), (5, None, 0, 2 + 5), (None, 3, 0, 2 + 3 + 100), (None, None, 111, 1)],
)
def test_room_includes_what_the_cohort_could_lend(borrowing, lending, used_by_peer, left):
    main, peer = (
        cluster_queue("main", {"any": 2}, cohortName="team"),
        cluster_queue("peer", {"any": 10}, cohortName="org"),
    )
    for queue, key, limit in ((main, "borrowingLimit", borrowing), (peer, "lendingLimit", lending)):
        queue["spec"]["resourceGroups"][0]["flavors"][0]["resources"][0] |= {key: limit} if limit else {}
    cohorts = {"team": queue_of({"spec": {"parentName": "org"}}), "org": queue_of(cluster_queue("org", {"any": 100}))}
    among = queues(main, peer, cluster_queue("stranger", {"any": 1000}), cohorts=cohorts)

    found = room(among, workload(check=None, flavor="any", cpu=used_by_peer, queue="peer"))

    assert [one.room for one in found.left] == [{"cpu": left}]
