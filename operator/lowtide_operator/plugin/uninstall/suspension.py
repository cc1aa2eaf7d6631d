"""Making sure that no later Job is born suspended, with nothing left to resume it."""

import time

from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Kind, key_of
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.plugin.installation import listed
from lowtide_operator.plugin.journal import Journal, described

_BINDINGS = [
    Kind(f"admissionregistration.k8s.io/{version}", "MutatingAdmissionPolicyBinding", "mutatingadmissionpolicybindings")
    for version in ("v1", "v1beta1")
]
_POLICIES = ("lowtide-suspend", "lowtide-gate")
_ADMISSION_LAG_SECONDS = 2


def stop_suspending(client: Client, journal: Journal) -> None:
    """Unbind the chart's admission policy, and take `suspend: true` out of the CronJob templates that opt in."""
    lag = 0
    for name in _POLICIES:
        with journal.attempt(f"the admission policy {name}"):
            if any(_unbind(client, binding, name) for binding in _BINDINGS):
                journal.did(f"mutatingadmissionpolicybinding/{name} deleted")
                lag = _ADMISSION_LAG_SECONDS
    time.sleep(lag)
    with journal.attempt("CronJobs"):
        for cron in listed(client, kinds.CRONJOB):
            template = cron["spec"]["jobTemplate"]
            labels = template.get("metadata", {}).get("labels", {})
            ours = labels.get(names.MANAGED_LABEL) == "true" and names.KUEUE_LABEL not in labels
            if ours and template["spec"].get("suspend"):
                with journal.attempt(described(cron)):
                    client.patch(kinds.CRONJOB, *key_of(cron), {"spec": {"jobTemplate": {"spec": {"suspend": False}}}})
                    journal.did(f"{described(cron)} no longer suspends its Jobs; change its source to match")


def _unbind(client: Client, binding: Kind, name: str) -> bool:
    """Whether there was a binding to delete."""
    try:
        client.request("DELETE", binding.path(name=name))
    except ApiError as error:
        if error.code != 404:
            raise
        return False
    return True
