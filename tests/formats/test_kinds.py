import copy
import re

import pytest

from lowtide.formats.kinds import Run, job_of, pod_sets_of, run_of
from lowtide.formats.kinds.workflow import mean_requests
from lowtide.formats.pods import pod_requests
from lowtide.model import Config, Region, Resolver, Series, Snapshot
from lowtide.model.errors import FieldError
from lowtide.model.nodes import REGION_LABEL
from lowtide.model.snapshot import Pool
from lowtide.model.units import parse_time
from lowtide.plan import plan
from lowtide.plan.problem.nodes import on_nodes
from lowtide.plan.problem.waves import pods_that_fit
from tests.formats.kinds import (
    CREATED,
    ENDED,
    GPU,
    STARTED,
    conditions,
    group,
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

MIB = 2**20
START, END = parse_time(STARTED), parse_time(ENDED)


def counts(obj, **given):
    return {one.name: one.replicas for one in pod_sets_of(obj, **given)}


def executor(obj):
    return pod_requests(pod_sets_of(obj)[1].template["spec"])


@pytest.mark.parametrize(
    ("obj", "sets", "requests", "pods", "limit"),
    [
        (jobset(), {"leader": 1, "workers": 6}, {"cpu": 26}, 6, None),
        (jobset(group("a", template(1), 2, parallelism=4, completions=3)), {"a": 6}, {"cpu": 6}, 6, None),
        (jobset(group("a", template(1)), group("b", template(9), 0)), {"a": 1, "b": 0}, {"cpu": 1}, 1, None),
        (rayjob(), {"head": 1, "gpu": 2, "submitter": 1}, {"cpu": 18.5, "memory": 200 * MIB, GPU: 2}, 2, None),
        (trainjob(spec={"activeDeadlineSeconds": 60}), {"node": 3}, {"cpu": 12}, 3, 60),
        (pytorchjob(), {"Master": 1, "Worker": 3}, {"cpu": 16, GPU: 4}, 4, 600),
        (spark(), {"driver": 1, "executor": 1}, {"cpu": 2, "memory": 2 * 1408 * MIB}, 2, None),
        (workflow(), {"steps": 8}, {"cpu": 8, "memory": 32 * 2**30}, 8, None),
        (workflow(f"cpu=200, {GPU}=2"), {GPU: 2, "steps": 198}, {"cpu": 200, GPU: 2}, 2, None),
        (workflow(f"{GPU}=2"), {GPU: 2}, {GPU: 2}, 2, None),
        (workload(), {"head": 1, "rest": 5}, {"cpu": 11}, 5, 90),
        (pod(spec={"activeDeadlineSeconds": 30}), {"main": 1}, {"cpu": 3}, 1, 30),
    ],
)
def test_a_job_is_all_its_pod_sets(obj, sets, requests, pods, limit):
    before = copy.deepcopy(obj)
    job = job_of(obj, now=5)
    assert (counts(obj), job.requests, job.pods, job.limit, job.submit) == (sets, requests, pods, limit, 5)
    assert obj == before


def test_annotations_mean_what_they_do_on_a_job():
    notes = {"volume": "52", "deadline": "9h", "priority": "low", "home": "a", "regions": "b"}
    job = job_of(jobset(notes=notes, creationTimestamp=STARTED, namespace="ml"), now=0)
    assert (job.duration, job.deadline, job.team) == (7200, START + 9 * 3600, "ml")
    assert (job.priority, job.home, job.regions, job.image) == ("low", "a", "b", "image-4")


def test_lesser_pods_are_set_aside_so_that_workers_may_fill_their_nodes():
    pool = {"name": "gpu", "nodes": 2, "node": {"cpu": 8, GPU: 1}}
    config = Config.model_validate({"regions": [{"name": "north", "pools": [pool]}]})
    (task,) = Resolver(config).tasks(job_of(rayjob(), now=0))
    assert (task.needs.pods, on_nodes(task)) == (2, {"cpu": 16, "memory": 0, GPU: 2})


def test_admitted_pods_give_the_size():
    assert job_of(jobset(), now=0, admitted=[template(1)["spec"], template(10)["spec"]]).requests == {"cpu": 61}


def test_a_region_must_suit_every_set_and_the_largest_chooses_the_nodes():
    test = {"key": REGION_LABEL, "operator": "NotIn", "values": ["a"]}
    terms = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [{"matchExpressions": [test]}]}}
    small = group("small", template(64, affinity={"nodeAffinity": terms}))
    large = group("large", template(1, 8, tolerations=[{"key": "gpu", "operator": "Exists"}]))
    later = group("later", template(1, nodeSelector={REGION_LABEL: "b"}), 0)
    assert list(filter(job_of(jobset(small, large), now=0).selects, "abc")) == ["b", "c"]
    job = job_of(jobset(small, large, later), now=0)
    assert list(filter(job.selects, "abc")) == ["b"]
    assert job.node_filter.admits({}, [("gpu", "", "NoSchedule")])


@pytest.mark.parametrize(
    ("workers", "count"),
    [
        ({}, 0),
        ({"replicas": 2, "numOfHosts": 4}, 8),
        ({"replicas": 1, "minReplicas": 3}, 3),
        ({"replicas": 9, "maxReplicas": 4}, 4),
        ({"replicas": 9, "suspend": True}, 0),
    ],
)
def test_ray_starts_as_many_workers_as_kuberay_does(workers, count):
    assert counts(rayjob(workers))["gpu"] == count


def test_ray_has_a_submitter_only_where_a_job_submits():
    assert "submitter" not in counts(rayjob(spec={"submissionMode": "HTTPMode"}))
    assert job_of(rayjob(spec={"submitterPodTemplate": template(3)}), now=0).requests["cpu"] == 21


def test_a_trainjob_takes_from_its_runtime_what_it_does_not_say():
    assert job_of(trainjob({}), now=0, runtime=runtime()).requests == {"cpu": 1 + 2 * 2}
    assert job_of(trainjob(), now=0, runtime=runtime()).requests == {"cpu": 1 + 3 * 4}


@pytest.mark.parametrize(("as_node", "nodes", "cpus"), [(True, 2, 4 + 2 * 4), (False, 3, 4 + 3 * 2)])
def test_an_mpi_launcher_may_be_one_of_the_nodes(as_node, nodes, cpus):
    trains = {"trainer.kubeflow.org/trainjob-ancestor-step": "trainer"}
    groups = [group("launcher", template(1), labels=trains), group("node", template(2))]
    mpi = runtime({"mpi": {"runLauncherAsNode": as_node}}, groups)
    assert counts(trainjob(), runtime=mpi) == {"launcher": 1, "node": nodes}
    assert job_of(trainjob(), now=0, runtime=mpi).requests == {"cpu": cpus}


PINNED = {"nodeSelector": {REGION_LABEL: "north"}}
PATCH = {"template": {"spec": {"replicatedJobs": [group("node", {"spec": PINNED})]}}}


@pytest.mark.parametrize(
    "patches",
    [
        {"podSpecOverrides": [{"targetJobs": [{"name": "node"}], **PINNED}]},
        {"podTemplateOverrides": [{"targetJobs": [{"name": "node"}], "spec": PINNED}]},
        {"runtimePatches": [{"manager": "me", "trainingRuntimeSpec": PATCH}]},
    ],
)
def test_a_trainjobs_patches_reach_the_job_that_they_name(patches):
    dataset, node = pod_sets_of(trainjob(spec=patches), runtime=runtime())
    assert node.template["spec"]["nodeSelector"] == {"a": "b", REGION_LABEL: "north"}
    assert "nodeSelector" not in dataset.template["spec"]


OFF_HEAP = {"spark.memory.offHeap.enabled": "true", "spark.memory.offHeap.size": str(100 * MIB)}


@pytest.mark.parametrize(
    ("role", "spec", "mebibytes"),
    [
        ({"memory": "512m"}, {}, 512 + 384),
        ({"memory": "512"}, {}, 512 + 384),
        ({"memory": "8G"}, {}, 8192 + 819),
        ({"memory": "8gb"}, {"type": "Python"}, 8192 + 3276),
        ({"memory": "8g"}, {"type": "R", "memoryOverheadFactor": "0.25"}, 8192 + 2048),
        ({"memory": "8g", "memoryOverhead": "100"}, {}, 8192 + 100),
        ({"memory": "8g"}, {"sparkConf": {"spark.executor.memoryOverheadFactor": "0.5"}}, 8192 + 4096),
        ({"memory": "2g"}, {"sparkConf": {"spark.executor.memory": "4g"}}, 2048 + 384),
        ({}, {"sparkConf": {"spark.executor.memory": "4g", "spark.executor.minMemoryOverhead": "1g"}}, 4096 + 1024),
        ({}, {"type": "Python", "sparkConf": {"spark.executor.pyspark.memory": "1g"}}, 1024 + 409 + 1024),
        ({}, {"sparkConf": {"spark.executor.pyspark.memory": "1g"}}, 1024 + 384),
        ({}, {"sparkConf": OFF_HEAP}, 1024 + 384 + 100),
        ({}, {"sparkConf": OFF_HEAP | {"spark.memory.offHeap.enabled": "false"}}, 1024 + 384),
    ],
)
def test_sparks_memory_is_the_heap_and_all_that_comes_on_top(role, spec, mebibytes):
    assert executor(spark(role, spec))["memory"] == mebibytes * MIB


def test_sparks_cpus_gpus_and_sidecars():
    assert executor(spark({"cores": 4}))["cpu"] == 4
    assert executor(spark({"cores": 4, "coreRequest": "1500m", "coreLimit": "8"}))["cpu"] == 1.5
    assert executor(spark({"sidecars": template(2)["spec"]["containers"]}))["cpu"] == 3
    assert executor(spark({"gpu": {"name": "amd.com/gpu", "quantity": 2}}))["amd.com/gpu"] == 2
    assert executor(spark(spec={"sparkConf": {"spark.executor.resource.gpu.amount": "1"}}))[GPU] == 1


@pytest.mark.parametrize(
    ("role", "spec", "count"),
    [
        ({"instances": 5.0}, {"dynamicAllocation": {"enabled": False, "minExecutors": 9}}, 5),
        ({}, {"sparkConf": {"spark.executor.instances": "7"}}, 7),
        ({"instances": 2}, {"dynamicAllocation": {"enabled": True, "initialExecutors": 4, "maxExecutors": 50}}, 4),
        ({"instances": 0}, {"dynamicAllocation": {"enabled": True}}, 1),
        (
            {},
            {"sparkConf": {"spark.dynamicAllocation.enabled": "true", "spark.dynamicAllocation.minExecutors": "3"}},
            3,
        ),
    ],
)
def test_spark_counts_the_executors_that_it_starts_with(role, spec, count):
    assert counts(spark(role, spec))["executor"] == count


@pytest.mark.parametrize(
    "obj",
    [
        spark(PINNED),
        spark(spec=PINNED),
        spark({"template": {"spec": PINNED}}),
        spark(spec={"sparkConf": {f"spark.kubernetes.node.selector.{REGION_LABEL}": "north"}}),
        workflow(spec=PINNED),
        workflow(spec={"templates": [{"name": "step", **PINNED}]}),
    ],
)
def test_a_selector_counts_wherever_the_kind_keeps_it(obj):
    assert list(filter(job_of(obj, now=0).selects, ["north", "south"])) == ["north"]


def test_a_workflow_without_the_annotation_takes_the_size_that_it_is_given():
    assert job_of(workflow(None), now=0, size={"cpu": 3}).requests == {"cpu": 3}
    assert job_of(workflow("cpu=2"), now=0, size={"cpu": 3}).requests == {"cpu": 2}


def test_a_finished_workflow_tells_its_mean_size():
    status = {"phase": "Succeeded", "startedAt": STARTED, "finishedAt": ENDED}
    used = {"cpu": 3000, "memory": 12_000, GPU: 600, "ephemeral-storage": 5}
    expected = {"cpu": 2.5, "memory": 1000 * MIB, GPU: 0.5}
    assert mean_requests(workflow(status=status | {"resourcesDuration": used})) == expected
    assert mean_requests(workflow(status=status)) is None
    assert mean_requests(workflow(status={"phase": "Running", "resourcesDuration": used})) is None


def test_like_jobs_are_told_by_what_made_them():
    owners = [{"kind": "JobSet", "name": "nightly"}]
    assert job_of(workload(name="jobset-nightly-3fa1c", ownerReferences=owners), now=0).title == "nightly"
    assert job_of(workflow(spec={"workflowTemplateRef": {"name": "etl"}}), now=0).owner == "WorkflowTemplate/etl"


RAY = {"startTime": STARTED, "endTime": ENDED}
SPARK = {"lastSubmissionAttemptTime": STARTED, "terminationTime": ENDED}
ARGO = {"startedAt": CREATED, "finishedAt": ENDED, "nodes": {"a": {"startedAt": STARTED}, "b": {"startedAt": ENDED}}}
KILLED = {"state": {"terminated": {"exitCode": 137, "reason": "OOMKilled", "finishedAt": ENDED}}}
DONE = {"state": {"terminated": {"exitCode": 0, "reason": "Completed", "finishedAt": STARTED}}}


@pytest.mark.parametrize(
    ("make", "status", "run"),
    [
        (jobset, None, Run()),
        (jobset, {"conditions": conditions(Suspended=CREATED)}, Run()),
        (jobset, {"restarts": 0}, Run(parse_time(CREATED))),
        (jobset, {"terminalState": "Failed"}, Run(parse_time(CREATED), None, "Failed")),
        (
            jobset,
            {"conditions": conditions(NotSuspended=STARTED, Completed=ENDED)},
            Run(START, END, "Succeeded", "Completed"),
        ),
        (
            trainjob,
            {"conditions": conditions(NotSuspended=STARTED, Complete=ENDED)},
            Run(START, END, "Succeeded", "Complete"),
        ),
        (trainjob, {"conditions": conditions(NotSuspended=STARTED, NotFailed=ENDED)}, Run(START)),
        (rayjob, RAY | {"jobDeploymentStatus": "Complete", "jobStatus": "SUCCEEDED"}, Run(START, END, "Succeeded")),
        (rayjob, RAY | {"jobDeploymentStatus": "Complete", "jobStatus": "STOPPED"}, Run(START, END, "Failed")),
        (rayjob, RAY | {"jobDeploymentStatus": "Retrying", "jobStatus": "FAILED"}, Run(START)),
        (rayjob, RAY | {"jobDeploymentStatus": "Suspended"}, Run()),
        (rayjob, {"jobDeploymentStatus": "ValidationFailed", "reason": "Why"}, Run(None, None, "Failed", "Why")),
        (pytorchjob, {"startTime": CREATED, "conditions": conditions(Suspended=CREATED)}, Run()),
        (
            pytorchjob,
            {"startTime": STARTED, "conditions": conditions(Failed=ENDED)},
            Run(START, END, "Failed", "Failed"),
        ),
        (spark, SPARK | {"applicationState": {"state": "COMPLETED"}}, Run(START, END, "Succeeded")),
        (spark, SPARK | {"applicationState": {"state": "FAILING"}, "executionAttempts": 1}, Run(START)),
        (spark, SPARK | {"applicationState": {"state": "FAILED"}}, Run(None, END, "Failed")),
        (workflow, ARGO | {"phase": "Error"}, Run(START, END, "Failed")),
        (lambda **more: workflow(spec={"suspend": True}, **more), {"phase": "Running", "startedAt": CREATED}, Run()),
        (workload, {"conditions": conditions(NotAdmitted=STARTED)}, Run()),
        (workload, {"conditions": conditions(Admitted=STARTED, Finished=ENDED)}, Run(START, END, "Failed", "Finished")),
        (pod, {"phase": "Pending"}, Run()),
        (
            pod,
            {"phase": "Failed", "startTime": STARTED, "containerStatuses": [DONE, KILLED]},
            Run(START, END, "Failed", "OOMKilled"),
        ),
        (
            pod,
            {"phase": "Failed", "reason": "Evicted", "conditions": conditions(NotReady=ENDED)},
            Run(None, END, "Failed", "Evicted"),
        ),
    ],
)
def test_a_status_tells_the_run(make, status, run):
    assert run_of(make(status=status, creationTimestamp=CREATED)) == run


@pytest.mark.parametrize(
    ("obj", "fault"),
    [
        (made("JobSet", {}), "spec.replicatedJobs: is missing"),
        (jobset(group("a", {})), "spec.replicatedJobs[0].template.spec.template.spec.containers: is missing"),
        (jobset(group("a", template(0))), "containers[0].resources: has neither a CPU request nor a limit"),
        (jobset(group("a", template(1), 0)), "spec: asks for no pods"),
        (jobset(group("a", template(1), "2")), "spec.replicatedJobs[0].replicas: must be a whole number"),
        (jobset(name=None), "metadata.name: is missing"),
        (made("RayJob", {}), "spec.rayClusterSpec: is missing"),
        (rayjob(spec={"clusterSelector": {"a": "b"}}), "spec.clusterSelector: runs it on a cluster that is already up"),
        (rayjob({"suspend": "yes"}), "workerGroupSpecs[0].suspend: must be true or false"),
        (
            trainjob({}),
            "spec.trainer.resourcesPerNode: is missing, so its size is unknown; add it, or give its Cluster",
        ),
        (trainjob({"resourcesPerNode": {"limits": {"gpu": 1}}}), "resourcesPerNode.limits.gpu: unknown resource"),
        (made("PyTorchJob", {}), "spec.pytorchReplicaSpecs: is missing"),
        (spark({"memory": "4Gi"}), "spec.executor.memory: '4Gi' is not a size that Spark takes"),
        (spark({"memory": "1.5g"}), "spec.executor.memory: '1.5g' is not a size"),
        (spark({"cores": 0.5}), "spec.executor.cores: must be a whole number"),
        (spark({"coreRequest": "lots"}), "spec.executor.coreRequest: 'lots' is not a quantity"),
        (spark(spec={"memoryOverheadFactor": "10%"}), "spec.memoryOverheadFactor: must be a share"),
        (workflow(None), "lowtide.dev/requests: is missing, and a Workflow has no fixed size"),
        (workflow("8"), "lowtide.dev/requests: must be amounts with commas between"),
        (workflow("memory=1Gi"), "lowtide.dev/requests: has neither CPUs nor GPUs"),
        (workflow("cpu=1,memory=1gi"), "lowtide.dev/requests: '1gi' is not a quantity"),
        (made("Workload", {}), "spec.podSets: is missing"),
        (made("Pod", {}), "spec.containers: is missing"),
    ],
)
def test_a_fault_names_its_field(obj, fault):
    with pytest.raises(FieldError, match=re.escape(fault)):
        job_of(obj, now=0)


def test_a_fault_in_a_runtime_names_the_runtime():
    with pytest.raises(FieldError, match=r"spec.runtimeRef: in ClusterTrainingRuntime torch, spec.mlPolicy.numNodes"):
        job_of(trainjob(), now=0, runtime=runtime({"numNodes": "many"}))


@pytest.mark.parametrize(("make", "stretch"), [(jobset, 3600), (workload, 3600), (pod, None)])
def test_only_what_can_be_suspended_is_pausable(make, stretch):
    assert job_of(make(notes={"pausable": "1h"}), now=0).pausable == stretch


@pytest.mark.parametrize(("gpu_nodes", "placed"), [(2, True), (1, False)])
def test_workers_that_fill_their_nodes_fit_though_their_head_needs_room_too(gpu_nodes, placed):
    config = Config.model_validate({"regions": [{"name": "north"}]})
    tasks = Resolver(config).tasks(job_of(rayjob(), now=0))
    pools = [Pool("cpu", ({"cpu": 4, "memory": 2**30},)), Pool("gpu", ({"cpu": 8, GPU: 1},) * gpu_nodes)]
    room = {"cpu": Series.constant(100), GPU: Series.constant(10)}
    snapshot = Snapshot(0, config, [Region("north", Series.constant(100), room, pools=pools)], tasks)

    assert bool(plan(snapshot).placements) == placed
    assert pods_that_fit(tasks[0], snapshot.regions[0], ()) == gpu_nodes


def test_a_workflow_from_a_template_has_no_home_and_one_with_a_deadline_of_argos_does_not_wait():
    settings = {"regions": [{"name": "north"}, {"name": "south"}], "defaults": {"home": "south", "regions": "*"}}
    specs = {}, {"workflowTemplateRef": {"name": "shared"}}, {"activeDeadlineSeconds": 60}
    plain, derived, limited = (job_of(workflow(spec=spec), now=0) for spec in specs)

    tasks = Resolver(Config.model_validate(settings)).tasks
    assert [(task.home, task.steered) for task in (*tasks(plain), *tasks(derived))] == [("south", False), (None, False)]
    assert (plain.at_once, limited.at_once) == (False, True)
