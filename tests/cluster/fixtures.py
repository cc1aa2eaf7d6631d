"""Clusters and operators for every test. A test that uses one is marked `cluster`."""

from contextlib import ExitStack, suppress
from itertools import count

import pytest

from tests.cluster import ApiError, Cluster, Operator, wait_for
from tests.cluster.controllers import run_jobset, run_kueue

# Owners come before what they own, so that nothing is made again.
SWEPT = (
    *("BatchJob", "CronJob", "Job", "Pod", "ResourceQuota", "LimitRange", "CapacityCurve", "PriorityClass"),
    *("RuntimeClass", "PersistentVolumeClaim", "ConfigMap", "Secret", "Lease", "Heartbeat", "Node", "Event"),
)
SWEPT_UNDER_KUEUE = (
    *("JobSet", *SWEPT),
    *("Workload", "LocalQueue", "ClusterQueue", "ResourceFlavor", "AdmissionCheck", "WorkloadPriorityClass"),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"cluster", "remote", "empty_cluster"} & set(item.fixturenames):
            item.add_marker(pytest.mark.cluster)
        if "queued_cluster" in item.fixturenames:
            item.add_marker(pytest.mark.late)


@pytest.fixture
def empty_cluster(tmp_path):
    """A cluster of this test's own, without the chart."""
    with Cluster(tmp_path / "cluster") as cluster:
        yield cluster


@pytest.fixture(scope="session")
def _local(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("local")) as cluster:
        cluster.install({"admission": {"validateAnnotations": False, "suspendManagedJobs": False}})
        yield cluster


@pytest.fixture(scope="session")
def _remote(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("remote")) as cluster:
        yield cluster


@pytest.fixture
def cluster(_local):
    """A cluster with the chart and no nodes. It is shared, and emptied after each test; namespaces and RBAC stay.

    It neither refuses bad annotations nor suspends Jobs, so that the operator meets whatever a test writes.
    """
    yield _local
    _sweep(_local, SWEPT)


@pytest.fixture
def remote(_remote):
    """A second cluster, without the chart, shared and emptied in the same way."""
    yield _remote
    _sweep(_remote, [kind for kind in SWEPT if kind not in ("BatchJob", "CapacityCurve", "Heartbeat")])


@pytest.fixture(scope="module")
def _queued(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("queued")) as cluster:
        cluster.install({"admission": {"validateAnnotations": False, "suspendManagedJobs": False}})
        with run_jobset(cluster), run_kueue(cluster) as controller:
            yield cluster, controller


@pytest.fixture
def queued_cluster(_queued):
    """Like `cluster`, but with the real Kueue and JobSet, and shared only within a file."""
    cluster, controller = _queued
    yield cluster
    if controller.exit_code is not None:
        controller.start()
        controller.wait_ready()
    _sweep(cluster, SWEPT_UNDER_KUEUE)


@pytest.fixture
def kueue(_queued):
    """The process of that cluster's Kueue."""
    return _queued[1]


@pytest.fixture
def start_operator(cluster, tmp_path):
    """Call it with a config, and the options of `Operator`, for a ready operator. A failed test shows its log."""
    numbers = count(1)
    with ExitStack() as running:

        def start(config, *, wait=True, **options):
            operator = Operator(cluster, config, tmp_path / f"operator-{next(numbers)}", **options)
            running.callback(lambda: print(f"--- {operator.log_file}\n{operator.log[-20_000:]}"))
            running.enter_context(operator)
            return operator.wait_ready() if wait else operator

        yield start


def _sweep(cluster, kinds):
    cluster.recover()
    wait_for(lambda: not sum(remove_all(cluster.api, kind) for kind in kinds), "the cluster to empty")


def remove_all(api, kind):
    found = [each["metadata"] for each in api.all(kind) if not _is_built_in(each["metadata"])]
    for metadata in found:
        name, namespace = metadata["name"], metadata.get("namespace")
        with suppress(ApiError):  # a controller got there first; whatever is left comes up in the next round
            if metadata.get("finalizers"):
                api.patch(kind, name, {"metadata": {"finalizers": None}}, namespace)
            api.delete(kind, name, namespace)
    return len(found) if kind != "Event" else 0


def _is_built_in(metadata):
    labels = metadata.get("labels", {})
    return (
        metadata["name"].startswith(("system-", "kube-root-ca"))
        or metadata.get("namespace", "").startswith("kube-")
        or labels.get("app.kubernetes.io/managed-by") == "Helm"
        or labels.get("owner") == "helm"
    )
