"""Every label, annotation, finalizer and object name that the operator uses. Clusters store these: never change one."""

import re
from hashlib import sha256

GROUP = "lowtide.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

MANAGED_LABEL = "lowtide.dev/managed"
"""`"true"` on work of any kind that opts in."""
BATCHJOB_LABEL = "lowtide.dev/batchjob"
"""On a child Job and its pods: `label_value` of the BatchJob's name."""
REGION_LABEL = "lowtide.dev/region"
"""On a child Job and its pods, a quota, a PriorityClass and a CapacityCurve."""
OWNED_LABEL, OWNED_VALUE = "app.kubernetes.io/managed-by", "lowtide"
"""On the quotas, PriorityClasses, CapacityCurves, ConfigMaps and Lease that the operator creates."""
NODE_REGION_LABEL = "topology.kubernetes.io/region"
KUEUE_LABEL = "kueue.x-k8s.io/queue-name"
JOBSET_LABEL = "jobset.sigs.k8s.io/jobset-name"
RAY_CLUSTER_LABEL = "ray.io/cluster"
SPARK_LABEL = "sparkoperator.k8s.io/app-name"
JOB_NAME_LABEL = "batch.kubernetes.io/job-name"

SCHEDULING_GATE = "lowtide.dev/hold"
"""On a plain pod, until lowtide starts it."""

RELEASE_ANNOTATION = "lowtide.dev/release"
"""`"true"` on work of any kind starts all that still waits, now and at home."""
PAUSABLE_ANNOTATION = "lowtide.dev/pausable"
PAUSED_ANNOTATION = "operator.lowtide.dev/paused"
"""On an object that lowtide has paused: since when. Removing it makes the suspension its owner's."""
STATUS_ANNOTATION = "operator.lowtide.dev/status"
"""On every kind but BatchJob: its BatchJobStatus, as JSON."""
UNSTEER_ANNOTATION = "operator.lowtide.dev/unsteer"
"""On held work that is steered in one write and resumed in the next: the merge patch that undoes the first."""
TASK_ANNOTATION = "operator.lowtide.dev/task"
"""On a child Job: `<BatchJob's name>/<its uid>/<task index>`."""
UNINSTALLED_ANNOTATION = "operator.lowtide.dev/uninstalled"
"""On the Lease. A new value tells the operators that are running never to lead again."""

CHECK = "lowtide"
CHECK_CONTROLLER = "lowtide.dev/planner"
"""Our AdmissionCheck in Kueue."""
STAGE_LABEL = "operator.lowtide.dev/stage"
"""On a Workload of Kueue's that lowtide plans: see `Stage`. It is what marks a hold as ours."""
OWNER_ANNOTATION = "operator.lowtide.dev/owner"
"""On such a Workload: what planning needs of its owner and its queue, as JSON."""
REGION_ANNOTATION = "operator.lowtide.dev/region"
PROTECT_ANNOTATION = "operator.lowtide.dev/protect"
"""On such a Workload, from its start: how its pods are to be steered."""
QUEUED_POD_LABEL = "operator.lowtide.dev/owner-uid"
"""On the pods of such a Workload, however far below its owner they are."""
MULTIKUEUE_COPY_LABEL = "kueue.x-k8s.io/multikueue-origin"

NO_EVICTION_ANNOTATIONS = {
    "karpenter.sh/do-not-disrupt": "true",
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
}
"""On the pods of work that was made to wait, which has no slack left in which to be evicted and run again."""

OUTCOME_FINALIZER = "lowtide.dev/outcome"
"""On a child Job, until its outcome is in the BatchJob's status."""
REMOTE_FINALIZER = "lowtide.dev/remote-jobs"
"""On a BatchJob that has Jobs in another cluster, where owner references do not reach."""

TASK_INDEX_VARIABLE = "LOWTIDE_TASK_INDEX"
UNNAMED_REGION = "default"
"""The one region of a cluster whose nodes have no region label."""

FIELD_MANAGER = "lowtide"
"""What the API server records as the author of the fields that lowtide sets."""
DRY_RUN_NAME = "lowtide-dry-run"
"""Of the Jobs and pods that are only ever submitted as a dry run."""
PREFIX = "lowtide-"
"""Of our ResourceQuotas and PriorityClasses."""
HEARTBEAT = "lowtide"
LEASE = "lowtide"
LEDGER_CONFIGMAP = "lowtide-ledger"
HISTORY_CONFIGMAP = "lowtide-history"
KUBECONFIG_KEY = "kubeconfig"


def label_value(name: str) -> str:
    """An object's name as a label's value: itself, or past 63 characters its start and a hash."""
    return name if len(name) <= 63 else f"{name[:54].rstrip('-.')}-{_digest(name, 8)}"


def child_name(batchjob: str, uid: str, index: int) -> str:
    """The one name that a task's Job can have. It leaves room for the suffix of an Indexed Job's pods."""
    return f"{batchjob[:44].replace('.', '-').rstrip('-')}-{_digest(uid, 5)}-{index}"


def curve_name(region: str) -> str:
    """A region's CapacityCurve. A label's value may hold capitals and underscores, but an object's name may not."""
    plain = re.sub(r"[^a-z0-9-]", "-", region.lower())
    return region if plain == region else f"{plain}-{_digest(region, 5)}"


def quota_name(region: str) -> str:
    """A region's ResourceQuota, in each namespace."""
    return PREFIX + curve_name(region)


def class_name(region: str, shadowed: str | None = None) -> str:
    """The PriorityClass that puts a pod under a region's quota, in place of the class `shadowed`."""
    return f"{quota_name(region)}.{label_value(shadowed)}" if shadowed else quota_name(region)


def _digest(text: str, length: int) -> str:
    return sha256(text.encode()).hexdigest()[:length]
