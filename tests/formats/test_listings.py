"""What `kubectl get` prints of a cluster where each piece of work shows as several objects."""

import json
from itertools import combinations

import pytest
import yaml

from lowtide.model.errors import InputError
from tests.formats.kinds import (
    CREATED,
    ENDED,
    STARTED,
    conditions,
    group,
    job,
    jobset,
    made,
    pod,
    pytorchjob,
    rayjob,
    runtime,
    spark,
    template,
    trainjob,
    workflow,
    workload,
)

ONCE = {"restartPolicy": "Never"}
OURS = {"lowtide.dev/managed": "true"}


def dump(*objects):
    return yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": json.loads(json.dumps(objects))})


def child(make, name, kind, parent, uid=None, **more):
    more = {"spec": ONCE, **more} if make is pod else more
    return make(name=name, ownerReferences=[{"kind": kind, "name": parent, "uid": uid}], **more)


def names(tasks):
    return [task.job for task in tasks]


IN_SET = {"jobset.sigs.k8s.io/jobset-name": "train"}
FAMILY = {
    "train": trainjob(name="train"),
    "workload": child(workload, "workload", "TrainJob", "train"),
    "job": child(job, "job", "JobSet", "train", labels=IN_SET),
    "pod": child(pod, "pod", "Job", "job", labels=IN_SET),
}


@pytest.mark.parametrize("listed", [some for size in range(1, 5) for some in combinations(FAMILY, size)], ids="+".join)
def test_whichever_of_a_family_are_listed_the_eldest_stands_for_it(jobs, listed):
    objects = [FAMILY[name] for name in reversed(listed)]
    assert names(jobs(dump(*objects))) == names(jobs(*map(dump, objects))) == [listed[0]]


@pytest.mark.parametrize(
    "family",
    [
        [jobset(), child(workload, "w", "JobSet", "work"), child(job, "j", "JobSet", "work")],
        [trainjob(), child(jobset, "work", "TrainJob", "work")],
        [rayjob(), child(pod, "head", "RayCluster", "work-x7k2p"), child(job, "j", "RayJob", "work")],
        [
            rayjob(),
            {"kind": "RayCluster", "metadata": {"name": "c", "ownerReferences": [{"kind": "RayJob", "name": "work"}]}},
            child(pod, "head", "RayCluster", "c"),
        ],
        [pytorchjob(), child(pod, "master", "PyTorchJob", "work")],
        [spark(), child(pod, "exec", "Pod", "driver", labels={"sparkoperator.k8s.io/app-name": "work"})],
        [workflow(), child(pod, "step", "Workflow", "work")],
        [pod(spec=ONCE), child(workload, "w", "Pod", "work")],
        [child(workload, "work", "MPIJob", "mpi"), child(pod, "launcher", "MPIJob", "mpi")],
        [child(workload, "work", "TrainJob", "t"), trainjob({}, name="t", labels=OURS)],
        [child(pod, "work", "Workflow", "w"), workflow(None, name="w", labels=OURS)],
        [
            child(pod, "work", "Job", "cron-28093440"),
            {**made("Job", {"jobTemplate": job()}, "cron"), "kind": "CronJob"},
        ],
        [jobset(), child(pod, "unsized", "JobSet", "work", cpu=0, labels=OURS)],
    ],
)
def test_work_counts_once(jobs, family):
    assert [task.job for task in jobs(dump(*family))] == ["work"]
    assert "listed" in jobs.notes


def test_strangers_are_not_taken_for_children(jobs):
    objects = [
        jobset(uid="new"),
        child(job, "of-an-earlier-one", "JobSet", "work", uid="old", labels={"jobset.sigs.k8s.io/jobset-name": "work"}),
        child(job, "elsewhere", "JobSet", "work", namespace="other"),
        pod(spec=ONCE, name="driver"),
        child(pod, "executor", "Pod", "driver"),
    ]
    assert names(jobs(dump(*objects))) == ["work", "of-an-earlier-one", "elsewhere", "driver", "executor"]


def test_an_object_that_names_itself_as_its_owner_still_counts(jobs):
    assert names(jobs(dump(child(job, "a", "Job", "a")))) == ["a"]


def test_listings_that_overlap_count_an_object_once(jobs):
    assert names(jobs(dump(jobset(uid="1")), dump(jobset(uid="1"), jobset(name="next", uid="2")))) == ["work", "next"]
    assert names(jobs(dump(jobset(), jobset()))) == ["work"]


def test_a_runtime_is_found_in_any_file_and_only_in_its_namespace(jobs):
    assert jobs(dump(trainjob({})), dump(runtime()))[0].requests == {"cpu": 5}
    local = trainjob(spec={"runtimeRef": {"kind": "TrainingRuntime", "name": "torch"}}, namespace="ml")
    for namespace, cpus in (("ml", 13), ("other", 12)):
        assert jobs(dump(local, runtime(kind="TrainingRuntime", namespace=namespace)))[0].requests == {"cpu": cpus}
        assert ("1 TrainJob whose runtime is not given" in jobs.notes) == (namespace == "other")


def test_a_listing_of_other_kinds_is_a_trace(jobs):
    argo = {"phase": "Succeeded", "startedAt": STARTED, "finishedAt": ENDED, "resourcesDuration": {"cpu": 3000}}
    tasks = jobs(
        dump(
            jobset(status={"conditions": conditions(NotSuspended=STARTED, Completed=ENDED)}, creationTimestamp=CREATED),
            workflow(None, name="argo", status=argo),
            workflow(None, name="unsized"),
            rayjob(name="invalid", status={"jobDeploymentStatus": "ValidationFailed"}),
            pod(name="service"),
            pod(name="meant-to-end", labels=OURS),
            {"apiVersion": "example.org/v1", "kind": "Workflow"},
        )
    )
    assert {task.job: task.requests["cpu"] for task in tasks} == {"work": 26, "argo": 2.5, "meant-to-end": 3}
    assert jobs.runtimes == {"work": 1200, "argo": 1200}
    for said in ("1 Workflow of unknown size (lowtide.dev/requests", "1 RayJob that never ran", "1 Pod whose `restart"):
        assert said in jobs.notes
    assert "kind Workflow in example.org" in jobs.notes


@pytest.mark.parametrize(
    ("obj", "marker", "fault"),
    [
        (spark({"memory": "4Gi"}), "4Gi", "spec.executor.memory: '4Gi' is not a size that Spark takes"),
        (jobset(group("a", template("many"))), "cpu: many", r"spec.replicatedJobs\[0\].template.*cpu: 'many'"),
        (workflow("8 cpus"), "8 cpus", "lowtide.dev/requests: must be"),
        (rayjob(notes={"home": "mars"}), "mars", "lowtide.dev/home: unknown region"),
        (trainjob({"numNodes": 2}, labels=OURS), "trainer:", "spec.trainer.resourcesPerNode: is missing"),
        (jobset() | {"kind": "Jobset"}, "Jobset", "kind: .* did you mean 'JobSet'"),
    ],
)
def test_an_error_names_its_line(jobs, obj, marker, fault):
    text = dump(job(name="first"), obj)
    line = text[: text.index(marker)].count("\n") + 1
    with pytest.raises(InputError, match=f"jobs, line {line}: {fault}"):
        jobs(text)


def test_a_pod_may_wait_only_if_it_has_a_deadline(jobs):
    prompt, patient = jobs(dump(pod(labels=OURS), pod(name="patient", notes={"deadline": "9h"})))
    assert (prompt.last_safe_start(0), patient.last_safe_start(0)) == (jobs.now, jobs.now + 8 * 3600)
    assert not prompt.missed(jobs.now + 60, jobs.now + 3600)
