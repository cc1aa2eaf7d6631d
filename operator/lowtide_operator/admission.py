"""Asking a cluster, by dry runs, whether it would take a job and how large its pod would be."""

import json
import re
import threading
import time
from collections import OrderedDict
from typing import Any

from lowtide_operator.cluster import Cluster
from lowtide_operator.decide.reading import Verdict, job_template, own_class
from lowtide_operator.decide.workload import LOCAL, Workload
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError
from lowtide_operator.kube.kinds import Json

NAME = "lowtide-dry-run"
REMEMBERED = 1024
SURE_SECONDS, UNSURE_SECONDS, REFUSED_SECONDS = 60, 2, 15
_FREE_TEXT = ("args", "command", "env")


class Admission:
    """Remembers answers for a while, so that a thousand jobs made from one template cost one dry run."""

    def __init__(self) -> None:
        self.epoch = 0
        self._answers: OrderedDict[tuple[str, str], tuple[float, Verdict]] = OrderedDict()
        self._lock = threading.Lock()

    def forget(self) -> None:
        """Something that the answers depend on has changed."""
        with self._lock:
            self._answers.clear()
            self.epoch += 1

    def refuse(self, cluster: Cluster, workload: Workload, error: ApiError) -> None:
        """Take a real refusal as the answer for a while, whatever a dry run would say."""
        self._remember((cluster.name, workload.wishes), Verdict(refusal=_refusal("Job", error)), REFUSED_SECONDS)

    def ask(self, cluster: Cluster, workload: Workload) -> Verdict:
        """The cluster's verdict. Raises ApiError if it is our own cluster and does not answer."""
        template, namespace = job_template(workload.manifest), workload.ref.namespace
        shape = _blanked(template["spec"]["template"] if workload.job else template)
        key = cluster.name, json.dumps([workload.ref.kind, namespace, shape])
        for known in (self._answers.get((cluster.name, workload.wishes)), self._answers.get(key)):
            if known and known[0] > time.monotonic():
                return known[1]
        epoch, verdict = self.epoch, _dry_run(cluster, namespace, template, plain=workload.job is not None)
        if epoch == self.epoch:
            self._remember(key, verdict, SURE_SECONDS if verdict.pod else UNSURE_SECONDS)
        return verdict

    def _remember(self, key: tuple[str, str], verdict: Verdict, seconds: float) -> None:
        with self._lock:
            self._answers[key] = time.monotonic() + seconds, verdict
            self._answers.move_to_end(key)
            if len(self._answers) > REMEMBERED:
                self._answers.popitem(last=False)


def _dry_run(cluster: Cluster, namespace: str, template: Json, *, plain: bool) -> Verdict:
    what = "Job"
    try:
        job = template if plain else _try(cluster, kinds.JOB, namespace, template)
        if (own_class(job["spec"]) or "").startswith("lowtide-"):
            return Verdict(refusal="priorityClassName: lowtide's classes are not for templates; name another or none")
        what = "pod"
        pod = _try(cluster, kinds.POD, namespace, job["spec"]["template"])["spec"]
        missing = _missing_claim(cluster, namespace, pod) if cluster.name != LOCAL else None
    except ApiError as error:
        if cluster.name == LOCAL and error.code in (0, 401, 429):
            raise
        return _verdict_on(error, what, namespace, remote=cluster.name != LOCAL)
    return Verdict(refusal=f"there is no PersistentVolumeClaim {missing} there") if missing else Verdict(pod)


def _verdict_on(error: ApiError, what: str, namespace: str, *, remote: bool) -> Verdict:
    """In doubt a job may run at home, but is not sent to another cluster."""
    if remote and error.denied:
        return Verdict(refusal=f"namespace {namespace} is missing there, or lowtide has no rights in it")
    if remote and not error.refused:
        return Verdict(refusal=f"its cluster did not answer a dry run: {error}")
    passing = ("exceeded quota", "status unknown for quota", "does not support dry run")
    if error.denied or not error.refused or any(words in str(error) for words in passing):
        return Verdict()
    return Verdict(refusal=_refusal(what, error))


def _try(cluster: Cluster, kind: kinds.Kind, namespace: str, template: Json) -> Json:
    given = template.get("metadata")
    kept = {key: given[key] for key in ("labels", "annotations") if key in given} if isinstance(given, dict) else {}
    obj = {"metadata": {**kept, "namespace": namespace, "name": NAME}, "spec": template.get("spec")}
    return cluster.client.create(kind, obj, dry_run=True)


def _missing_claim(cluster: Cluster, namespace: str, pod: Json) -> str | None:
    claims = (
        one["persistentVolumeClaim"]["claimName"] for one in pod.get("volumes", ()) if "persistentVolumeClaim" in one
    )
    return next((name for name in claims if not cluster.client.get(kinds.CLAIM, namespace, name)), None)


def _refusal(what: str, error: ApiError) -> str:
    cause = re.sub(
        r'^\S+ "[^"]+" is (invalid|forbidden): |^\S+ in version "v1" cannot be handled as a \S+ ', "", str(error)
    )
    return f"spec.template: the API server would refuse its {what}: {cause}"


def _blanked(value: Any, free: bool = False) -> Any:
    """A template without the text of its commands and variables' values, which the API server does not judge."""
    if isinstance(value, dict):
        return {key: _blanked(one, key == "value" if free else key in _FREE_TEXT) for key, one in value.items()}
    if isinstance(value, list):
        return [_blanked(one, free) for one in value]
    return "" if free and isinstance(value, str) else value
