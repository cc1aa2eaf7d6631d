"""The contract that every kind of work keeps, on the real API server and with the operator's own rights.

A new kind adds its row to `KINDS`. Other projects' kinds have their real CRDs, but for Argo's, which has no schema, and
stand-ins for their controllers.
"""

import pytest

from lowtide_operator.api.types import BatchJobStatus, TaskStatus
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.connect import connect
from lowtide_operator.plugin.installation import Uncached
from lowtide_operator.state.pods import footprint_of, pod_of
from lowtide_operator.state.workload import LOCAL
from tests.cluster import batchjob, job, job_spec, wait_for
from tests.cluster.kinds import BUILDERS, SSD, play_end, play_start, serving
from tests.cluster.objects import pod
from tests.operator.scenes import region_of

TWO_PODS = job_spec(3) | {"parallelism": 2, "completions": 2}
KINDS = {
    "BatchJob": batchjob("work", TWO_PODS, duration="1m"),
    "Job": job("work", TWO_PODS, duration="1m"),
    "Pod": pod("work", job_spec(6), duration="1m"),
} | {kind: build("work", duration="1m") for kind, build in BUILDERS.items()}
"""For each kind, a held object called `work` with one task: two pods of three CPUs, which end after a moment.

A Pod is one pod of six.
"""
STARTING = BatchJobStatus(phase="Planned", tasks=[TaskStatus(index=0, phase="Starting", region="north")])
NORTH = {0: Steering("north", affinity=True, protect=True)}


def test_every_kind_is_tested():
    """It takes Kueue and the operator together to hold and start a Workload, so that is in test_kueue.py."""
    assert {*KINDS, "Workload"} == INTEGRATIONS.keys()


@pytest.fixture(params=KINDS)
def integration(request, cluster):
    cluster.add_nodes("north", capacity={"cpu": 8}, labels=SSD)
    cluster.add_nodes("south", capacity={"cpu": 800}, labels=SSD)  # which the scheduler would prefer
    with serving(cluster, *BUILDERS.keys() & {request.param}):
        cluster.api.create(KINDS[request.param])
        client = Client(connect(cluster.kubeconfig_for()).configuration)
        yield INTEGRATIONS[request.param]({LOCAL: Uncached(client)})
        client.close()


def read(integration):
    """The one object that its selector finds."""
    (obj,) = integration.clusters[LOCAL].client.list(integration.kind, labelSelector=integration.selector)
    return integration.read(obj)


def let_go(cluster):
    """The pods that the scheduler may place."""
    return [one for one in cluster.api.all("Pod") if not one["spec"].get("schedulingGates")]


def settled(write):
    """Another controller may write to the object just after its creation, which makes a write of ours stale."""

    def attempt():
        try:
            return write()
        except ApiError as error:
            if error.code != 409:
                raise
            return None

    return wait_for(attempt)


def test_it_is_held_and_describes_its_pods(integration, cluster):
    workload = integration.completed(integration.clusters[LOCAL].client, read(integration))
    owner, rehearsed = integration.rehearse(integration.clusters[LOCAL].client, workload, remote=False)

    assert (workload.is_held, workload.status, integration.progress(workload)) == (True, BatchJobStatus(), {})
    for pod_sets in (integration.pod_sets(workload.manifest), rehearsed):
        assert sum(one.replicas * footprint_of(one.template["spec"]).on_node["cpu"] for one in pod_sets) == 6
    described = integration.describe(workload, None)
    assert (described.requests["cpu"], described.duration, described.team) == (6, 60, "default")
    assert owner["uid"]
    assert not let_go(cluster)


def test_a_status_is_kept_and_starts_nothing(integration, cluster):
    planned = BatchJobStatus(phase="Planned", tasks=[TaskStatus(index=0, phase="Planned", planned_start=2e9)])
    before = read(integration)

    written = settled(lambda: integration.write_status(read(integration), planned))

    assert written.status.tasks == read(integration).status.tasks == planned.tasks
    assert (written.is_held, written.source) == (True, before.source)
    assert not let_go(cluster)


def test_a_start_is_steered_is_followed_to_its_end_and_cannot_be_made_twice(integration, cluster):
    seen = []

    def start():
        seen.append(read(integration))
        return integration.start(seen[-1], STARTING, NORTH)

    started = settled(start)

    assert (list(started.tasks), started.refusals) == ([0], {})
    assert not read(integration).status.tasks[0].waits
    if (kind := integration.kind.name) in BUILDERS:
        play_start(cluster, kind, "work")
        play_end(cluster, kind, "work", [])
    wait_for(lambda: integration.progress(read(integration))[0].outcome == "Succeeded")
    with pytest.raises(ApiError) as stale:  # as by a leader that has been replaced
        integration.start(seen[-1], STARTING, NORTH)
    assert stale.value.code == 409
    pods = cluster.api.all("Pod")
    assert [region_of(cluster, pod) for pod in pods] == ["north"] * {"Pod": 1, "RayJob": 3}.get(kind, 2)
    assert all(pod["metadata"]["annotations"]["karpenter.sh/do-not-disrupt"] == "true" for pod in pods)
    marks = set(integration.progress(read(integration))[0].all_marks)
    assert all(marks.intersection(pod_of(pod).marks) for pod in pods)
