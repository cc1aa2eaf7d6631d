"""Labels are inherited from templates, so a child may seem to opt in when its parent has. Work is planned only once.

The chart's admission policies have the same lists, so that they hold nothing that would only be let go.
"""

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.state.workload import Ref

RESUMERS = ("JobSet", "TrainJob", "MPIJob", "AppWrapper")
"""Kinds that suspend and resume their children themselves."""
WHOLES = (
    *RESUMERS,
    *("Job", "RayJob", "RayCluster", "SparkApplication", "PyTorchJob", "TFJob", "XGBoostJob", "PaddleJob", "JAXJob"),
)
"""Kinds whose pods belong together."""
SERVICES = ("ReplicaSet", "ReplicationController", "StatefulSet", "DaemonSet", "Node")
_MAY_BE_PLANNED = ("BatchJob", "Workflow", "Pod", *WHOLES)
_KUEUE_LABELS = (names.KUEUE_LABEL, "kueue.x-k8s.io/managed", "kueue.x-k8s.io/podset")
_PART = "It is part of {kind} {name}, and such work is planned only as a whole."


def exemption(obj: Json) -> str:
    """Why an object with a suspend field is never planned itself, whatever its parent does. Empty if it may be."""
    owners = obj["metadata"].get("ownerReferences", ())
    return next((_PART.format_map(owner) for owner in owners if owner["kind"] in RESUMERS), "")


def pod_exemption(pod: Json, *, queued: bool = False) -> str:
    """The same for a pod or, if `queued`, for the Workload that Kueue has made for it."""
    labels = pod["metadata"].get("labels", {})
    for owner in pod["metadata"].get("ownerReferences", ()):
        if owner["kind"] in WHOLES:
            return _PART.format_map(owner)
        if owner["kind"] in SERVICES or (owner.get("controller") and pod["spec"].get("restartPolicy") == "Always"):
            return f"It belongs to {owner['kind']} {owner['name']}, and a service is never delayed or moved."
    if names.SPARK_LABEL in labels:  # an executor's owner is the driver's pod
        return _PART.format(kind="SparkApplication", name=labels[names.SPARK_LABEL])
    return "" if queued or labels.keys().isdisjoint(_KUEUE_LABELS) else "Kueue decides when it starts."


def possible_parent(obj: Json) -> Ref | None:
    """The owner that stands for it if that is planned, which the object alone does not tell."""
    owners = (owner for owner in obj["metadata"].get("ownerReferences", ()) if owner["kind"] in _MAY_BE_PLANNED)
    return next((Ref(owner["kind"], obj["metadata"]["namespace"], owner["name"]) for owner in owners), None)
