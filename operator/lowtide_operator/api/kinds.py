"""The kinds of object that lowtide reads and writes."""

from typing import Any, NamedTuple
from urllib.parse import quote

from lowtide_operator.api.names import API_VERSION

Json = dict[str, Any]
Key = tuple[str, str]
"""An object's namespace, empty if it has none, and its name."""


class Kind(NamedTuple):
    """Where the API server keeps one kind of object."""

    api_version: str
    name: str
    plural: str

    @property
    def root(self) -> str:
        """The URL path of its group and version."""
        return f"/apis/{self.api_version}" if "/" in self.api_version else f"/api/{self.api_version}"

    def path(self, namespace: str = "", name: str = "", subresource: str = "") -> str:
        """The URL path of one object or, without a name, of the collection."""
        parts = [*(("namespaces", namespace) if namespace else ()), self.plural, name, subresource]
        return "/".join([self.root, *(quote(part, safe="") for part in parts if part)])


def key_of(obj: Json) -> Key:
    """What identifies an object among those of its kind."""
    return obj["metadata"].get("namespace", ""), obj["metadata"]["name"]


BATCHJOB = Kind(API_VERSION, "BatchJob", "batchjobs")
CURVE = Kind(API_VERSION, "CapacityCurve", "capacitycurves")
HEARTBEAT = Kind(API_VERSION, "Heartbeat", "heartbeats")
NODE_POOL = Kind("karpenter.sh/v1", "NodePool", "nodepools")
JOB = Kind("batch/v1", "Job", "jobs")
CRONJOB = Kind("batch/v1", "CronJob", "cronjobs")
POD = Kind("v1", "Pod", "pods")
NODE = Kind("v1", "Node", "nodes")
QUOTA = Kind("v1", "ResourceQuota", "resourcequotas")
LIMIT_RANGE = Kind("v1", "LimitRange", "limitranges")
CLAIM = Kind("v1", "PersistentVolumeClaim", "persistentvolumeclaims")
CONFIGMAP = Kind("v1", "ConfigMap", "configmaps")
SECRET = Kind("v1", "Secret", "secrets")
EVENT = Kind("v1", "Event", "events")
LEASE = Kind("coordination.k8s.io/v1", "Lease", "leases")
PRIORITY_CLASS = Kind("scheduling.k8s.io/v1", "PriorityClass", "priorityclasses")

_KUEUE = "kueue.x-k8s.io/v1beta2"
WORKLOAD = Kind(_KUEUE, "Workload", "workloads")
ADMISSION_CHECK = Kind(_KUEUE, "AdmissionCheck", "admissionchecks")
LOCAL_QUEUE = Kind(_KUEUE, "LocalQueue", "localqueues")
CLUSTER_QUEUE = Kind(_KUEUE, "ClusterQueue", "clusterqueues")
COHORT = Kind(_KUEUE, "Cohort", "cohorts")
FLAVOR = Kind(_KUEUE, "ResourceFlavor", "resourceflavors")
