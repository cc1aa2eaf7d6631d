"""Queues and questions that the tests with the real Kueue share."""

import json

from tests.cluster import wait_for
from tests.cluster.queues import cluster_queue, flavor, local_queue
from tests.operator.scenes import condition, region_of

REGIONS = "north", "south"


def add_queue(cluster, name="main", cpu=None, **spec):
    """`cpu` is by flavor. One that is named after a region carries that region's label."""
    cpu = cpu or {"any": 64}
    for key in cpu:
        if not cluster.api.get("ResourceFlavor", key):
            cluster.api.create(flavor(key, key if key in REGIONS else None))
    cluster.api.create(cluster_queue(name, cpu, **spec))
    cluster.api.create(local_queue(name))
    wait_for(lambda: holds(cluster.api.get("LocalQueue", name), "Active"), f"the queue {name} to be active")


def holds(obj, kind):
    return condition(obj.get("status", {}), kind).get("status") == "True"


def workload(cluster, name):
    """Kueue's, for the object of that name."""

    def find():
        return [one for one in cluster.api.all("Workload") if one["metadata"]["ownerReferences"][0]["name"] == name]

    return wait_for(find, f"the Workload of {name}")[0]


def becomes(cluster, name, kind):
    """Its Workload, once that has the condition."""
    return wait_for(lambda: holds(found := workload(cluster, name), kind) and found, f"{name} to be {kind}")


def activate(cluster, name, active=True):
    """As `kueuectl resume` and `kueuectl stop` do."""
    cluster.api.patch("Workload", workload(cluster, name)["metadata"]["name"], {"spec": {"active": active}})


def shown(cluster, name, kind="Job"):
    """lowtide's status, on the object that the user wrote."""
    annotations = cluster.api.get(kind, name)["metadata"].get("annotations", {})
    return json.loads(annotations.get("operator.lowtide.dev/status", "{}"))


def shows(cluster, name, kind="Job", **fields):
    """That status, once it has those fields."""
    try:
        return wait_for(lambda: fields.items() <= (now := shown(cluster, name, kind)).items() and now, timeout=90)
    except TimeoutError:
        raise AssertionError(f"{name} has {shown(cluster, name, kind)}, and {workload(cluster, name)}") from None


def waits_without_quota(cluster, name, kind="Job"):
    """Its status, once it is planned and its Workload has no quota."""
    planned = shows(cluster, name, kind, phase="Planned")
    wait_for(lambda: not holds(workload(cluster, name), "QuotaReserved"), f"{name} to give its quota back")
    assert workload(cluster, name)["spec"]["active"] is False
    return planned


def pods_of(cluster, name):
    return [pod for pod in cluster.api.all("Pod") if f"{pod['metadata']['name']}-".startswith(f"{name}-")]


def ran_in(cluster, name):
    """The region of each of its pods that has a node."""
    return [region_of(cluster, pod) for pod in pods_of(cluster, name) if pod["spec"].get("nodeName")]


def finish(cluster, name):
    """Have its pods succeed, once they run."""
    wait_for(lambda: {pod["status"]["phase"] for pod in pods_of(cluster, name)} == {"Running"}, f"{name} to run")
    for pod in pods_of(cluster, name):
        cluster.api.patch("Pod", f"{pod['metadata']['name']}/status", {"status": {"phase": "Succeeded"}})
