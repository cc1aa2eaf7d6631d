"""What pausing a Kubernetes Job takes besides its suspend field, be it a BatchJob's child or a workload itself.

The Job controller removes a suspended Job's pods without counting them as failed. But on its resumption, it checks
`activeDeadlineSeconds` against the old `status.startTime` before it resets that, so a long pause would fail the Job.
So lowtide clears that time, and as soon as it can, since the owner may resume the Job too.
"""

from lowtide_operator.api import kinds
from lowtide_operator.api.kinds import Json
from lowtide_operator.kube.client import Client


def check_may_clear_start_time(client: Client, namespace: str, name: str) -> None:
    """Raises ApiError if lowtide lacks the right, and so could not safely resume the Job."""
    path = kinds.JOB.path(namespace, name, "status")
    client.request("PATCH", path, {}, query={"dryRun": "All"}, content="merge-patch+json")


def clear_start_time(client: Client, namespace: str, name: str, version: str) -> Json:
    """Of that version of a suspended Job. Returns the Job as it is stored then."""
    patch = {"metadata": {"resourceVersion": version}, "status": {"startTime": None}}
    return client.request("PATCH", kinds.JOB.path(namespace, name, "status"), patch, content="merge-patch+json")
