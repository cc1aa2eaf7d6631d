"""Making sure that no later work is born suspended, with nothing left to resume it."""

import time

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json, Kind, key_of
from lowtide_operator.integrations.base import CRONJOB, Cron
from lowtide_operator.integrations.patches import setting, value_at
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.plugin.installation import listed
from lowtide_operator.plugin.jobs import served_integrations
from lowtide_operator.plugin.journal import Journal, described

_BINDINGS = [
    Kind(f"admissionregistration.k8s.io/{version}", "MutatingAdmissionPolicyBinding", "mutatingadmissionpolicybindings")
    for version in ("v1", "v1beta1")
]
_SUSPENDS_JOBS = "lowtide-suspend"
_GATES_PODS = "lowtide-gate"
_HOLDS_WORKLOADS = "lowtide-kueue"
_ADMISSION_LAG_SECONDS = 2


def stop_suspending(client: Client, journal: Journal) -> None:
    """Unbind the chart's admission policy, and take `suspend: true` out of the scheduled templates that opt in."""
    lag = 0
    for name in (_SUSPENDS_JOBS, _GATES_PODS, _HOLDS_WORKLOADS):
        with journal.attempt(f"the admission policy {name}"):
            if any(_unbind(client, binding, name) for binding in _BINDINGS):
                journal.did(f"mutatingadmissionpolicybinding/{name} deleted")
                lag = _ADMISSION_LAG_SECONDS
    time.sleep(lag)
    for cron in dict.fromkeys(integration.cron for integration in served_integrations(client)):
        with journal.attempt(f"{cron.kind.name}s"):
            for obj in _schedules(client, cron):
                labels = value_at(obj, *cron.labels) or {}
                ours = labels.get(names.MANAGED_LABEL) == "true" and names.KUEUE_LABEL not in labels
                if ours and value_at(obj, *cron.spec, "suspend"):
                    with journal.attempt(described(obj)):
                        client.patch(cron.kind, *key_of(obj), setting(False, *cron.spec, "suspend"))
                        made = "Jobs" if cron == CRONJOB else "runs"
                        journal.did(f"{described(obj)} no longer suspends its {made}; change its source to match")


def _schedules(client: Client, cron: Cron) -> list[Json]:
    try:
        return listed(client, cron.kind)
    except ApiError as error:
        if cron == CRONJOB or not error.denied:  # a kind that is switched off has no rights
            raise
        return []


def _unbind(client: Client, binding: Kind, name: str) -> bool:
    """Whether there was a binding to delete."""
    try:
        client.request("DELETE", binding.path(name=name))
    except ApiError as error:
        if error.code != 404:
            raise
        return False
    return True
