"""Asking a cluster, by dry runs, whether it would take a job's pods, and how large they would be."""

import json
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from cachetools import LRUCache

from lowtide.formats.kinds.workflow import SIZE_ANNOTATION
from lowtide.formats.pods import pod_requests
from lowtide.model.errors import FieldError
from lowtide.model.units import Resources
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json
from lowtide_operator.decide.resolve import Validation
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.steering import Steering, steered
from lowtide_operator.kube.client import ApiError
from lowtide_operator.observe.cluster import Cluster
from lowtide_operator.state.amounts import times, total
from lowtide_operator.state.limit_ranges import with_defaults
from lowtide_operator.state.workload import LOCAL, PodSet, Workload

REMEMBERED = 1024
SURE_SECONDS, UNSURE_SECONDS, REFUSED_SECONDS = 60, 2, 15
_FREE_TEXT = ("args", "command", "env")
_PER_JOB = re.compile(r"(batch\.kubernetes\.io/)?(controller-uid|job-name)|selector|suspend")
"""Keys that differ between Jobs from one template, or between a Job's states."""
_QUOTA_FULL = ("exceeded quota", "status unknown for quota")


class _Answer(NamedTuple):
    """What a dry run came to: the pods as admitted, or the error and whether it was about the pods or their owner."""

    pod_sets: list[PodSet]
    error: ApiError | None = None
    subject: str = "pod"


class Validator:
    """Remembers answers for a while, so that a thousand jobs made from one template cost one dry run."""

    def __init__(self) -> None:
        self._epochs: Counter[str] = Counter()
        self._answers: LRUCache[Hashable, tuple[float, _Answer]] = LRUCache(REMEMBERED)
        self._admitted: LRUCache[Hashable, list[PodSet]] = LRUCache(REMEMBERED)
        self._lock = threading.Lock()

    def epoch(self, namespace: str) -> int:
        """Rises whenever a namespace's answers may have changed. It is part of every key, so old ones go unused."""
        return self._epochs[""] + self._epochs[namespace]

    def forget(self, namespace: str) -> None:
        """Something that the answers depend on has changed, in that namespace or, without one, in all."""
        with self._lock:
            self._epochs[namespace] += 1

    def note_refusal(self, cluster: Cluster, workload: Workload, error: ApiError) -> None:
        """Take a real refusal as the answer for a while, whatever a dry run would say."""
        with self._lock:
            self._answers[self._refusal_key(cluster, workload)] = (
                time.monotonic() + REFUSED_SECONDS,
                _Answer([], error, "Job"),
            )

    def validate(self, cluster: Cluster, workload: Workload) -> Validation:
        """About the pods as their owner wrote them. Raises ApiError if our own cluster does not answer."""
        if workload.traits.pods_exist:  # a copy would be charged to the quotas again, and be given its sidecars twice
            return Validation(INTEGRATIONS[workload.ref.kind].pod_sets(workload.manifest), exist=True)
        key, remote = self._key(cluster, workload, Steering()), cluster.name != LOCAL
        answer = self._recall(self._refusal_key(cluster, workload)) or self._ask(
            key, lambda: _dry_run(cluster, workload)
        )
        if not (error := answer.error):
            with self._lock:
                self._admitted[key] = answer.pod_sets
            return Validation(answer.pod_sets)
        # In doubt a job may run at home, but is not sent to another cluster.
        if remote and error.denied:
            namespace = workload.ref.namespace
            return Validation(refusal=f"namespace {namespace} is missing there, or lowtide has no rights in it")
        if remote and not error.refused:
            return Validation(refusal=f"its cluster did not answer a dry run: {error}")
        with self._lock:
            known = self._admitted.get(key)  # the size does not change just because a quota has filled up
        pod_sets = known or _estimate(cluster, workload)
        if _is_quota_full(error) and answer.subject != "pod":
            return Validation(pod_sets, _cause(error), quota_full=True, estimated=True)
        if _is_final(error) and workload.traits.exact_pods:
            field = "spec.template" if "template" in workload.manifest["spec"] else "spec"
            refusal = f"{field}: the API server would refuse its {answer.subject}: {_cause(error)}"
            return Validation(pod_sets, refusal, estimated=True)
        return Validation(pod_sets, estimated=not known)

    def acceptable(self, cluster: Cluster, workload: Workload, wanted: Steering) -> Steering:
        """As much of the steering as the cluster takes. A policy may refuse what lowtide adds, and not the pod."""
        unclassed = wanted._replace(priority_class=None)
        if workload.traits.pods_exist:
            return unclassed
        unprotected = unclassed._replace(protect=False)
        for steering in dict.fromkeys([wanted, unclassed, unprotected, unprotected._replace(affinity=False)]):
            answer = self._steered(cluster, workload, steering)
            if not answer.error or answer.subject != "pod" or not _is_final(answer.error):
                return steering
        return unclassed  # the pod itself is refused, which is no reason to let it leave its region

    def why_no_pod(self, cluster: Cluster, workload: Workload, steering: Steering) -> str | None:
        """What the API server says to such a pod now, if it refuses it."""
        if not workload.traits.exact_pods:
            return None
        answer = self._steered(cluster, workload, steering, max_age=UNSURE_SECONDS)
        error = answer.error if answer.subject == "pod" else None
        return _cause(error) if error and error.refused and not error.denied else None

    def _steered(
        self, cluster: Cluster, workload: Workload, steering: Steering, max_age: float = SURE_SECONDS
    ) -> _Answer:
        key = self._key(cluster, workload, steering), max_age
        return self._ask(key, lambda: _dry_run(cluster, workload, steering), max_age)

    def _recall(self, key: Hashable) -> _Answer | None:
        with self._lock:
            until, answer = self._answers.get(key, (0.0, None))
        return answer if until > time.monotonic() else None

    def _ask(self, key: Hashable, dry_run: Callable[[], _Answer], max_age: float = SURE_SECONDS) -> _Answer:
        if answer := self._recall(key):
            return answer
        answer = dry_run()
        with self._lock:
            self._answers[key] = time.monotonic() + (UNSURE_SECONDS if answer.error else max_age), answer
        return answer

    def _key(self, cluster: Cluster, workload: Workload, steering: Steering) -> Hashable:
        manifest, (kind, namespace, _) = workload.manifest, workload.ref
        size = manifest.pop("metadata")["annotations"].get(SIZE_ANNOTATION)
        shape = json.dumps([_blanked(manifest), size])
        return cluster.name, kind, namespace, self.epoch(namespace), shape, steering

    def _refusal_key(self, cluster: Cluster, workload: Workload) -> Hashable:
        return cluster.name, workload.source, self.epoch(workload.ref.namespace)


def _dry_run(cluster: Cluster, workload: Workload, steering: Steering | None = None) -> _Answer:
    """Try the pods with the labels and the owner that they will have."""
    subject, namespace, remote = "Job", workload.ref.namespace, cluster.name != LOCAL
    try:
        owner, pod_sets = INTEGRATIONS[workload.ref.kind].rehearse(cluster.client, workload, remote=remote)
        subject = "pod"
        if not steering and any(_names_our_class(pod_set.template) for pod_set in pod_sets):
            raise ApiError(422, "priorityClassName: lowtide's classes are not for templates; name another or none")
        admitted = []
        for template, replicas in pod_sets:
            pod = _pod(steered(template, steering or Steering()), namespace, owner)
            admitted.append(PodSet({"spec": cluster.client.create(kinds.POD, pod, dry_run=True)["spec"]}, replicas))
        # Admission does not look for a claim. At home it may be on its way, but elsewhere nobody will make it.
        if remote and (missing := _missing_claim(cluster, namespace, admitted)):
            raise ApiError(422, f"there is no PersistentVolumeClaim {missing} there")
    except ApiError as error:
        if not remote and error.code in (0, 401, 429):
            raise
        return _Answer([], error, subject)
    except FieldError as error:
        return _Answer([], ApiError(422, str(error)), subject)
    return _Answer(admitted)


def _pod(template: Json, namespace: str, owner: Json) -> Json:
    given = template.get("metadata") or {}
    reference = {key: owner[key] for key in ("apiVersion", "kind", "name", "uid")} | {"controller": True}
    metadata = {key: given[key] for key in ("labels", "annotations") if key in given}
    metadata |= {"namespace": namespace, "name": names.DRY_RUN_NAME, "ownerReferences": [reference]}
    return {"metadata": metadata, "spec": template["spec"]}


def _names_our_class(template: Json) -> bool:
    return (template["spec"].get("priorityClassName") or "").startswith(names.PREFIX)


def _missing_claim(cluster: Cluster, namespace: str, pod_sets: list[PodSet]) -> str | None:
    volumes = (volume for pod_set in pod_sets for volume in pod_set.template["spec"].get("volumes", ()))
    claims = (volume["persistentVolumeClaim"]["claimName"] for volume in volumes if "persistentVolumeClaim" in volume)
    return next((name for name in claims if not cluster.client.get(kinds.CLAIM, namespace, name)), None)


def _estimate(cluster: Cluster, workload: Workload) -> list[PodSet]:
    """The pods with the defaults that admission would fill in. Empty if the manifest describes none."""
    ranges = [one for one in cluster.limit_ranges.items().values() if one.namespace == workload.ref.namespace]
    defaults = sorted((one.value, name) for (_, name), one in cluster.classes.items().items() if one.is_default)
    try:
        return [
            PodSet({"spec": with_defaults(template["spec"], ranges, defaults[0][1] if defaults else None)}, replicas)
            for template, replicas in INTEGRATIONS[workload.ref.kind].pod_sets(workload.manifest)
        ]
    except (FieldError, KeyError, TypeError, AttributeError):
        return []


def estimated_requests(cluster: Cluster, workload: Workload) -> Resources:
    """What one task's pods would request, without asking the API server. Empty if the manifest does not tell."""
    try:
        return total(times(pod_requests(one.template["spec"]), one.replicas) for one in _estimate(cluster, workload))
    except FieldError:
        return {}


def _is_quota_full(error: ApiError) -> bool:
    return any(words in str(error) for words in _QUOTA_FULL)


def _is_final(error: ApiError) -> bool:
    """Whether the object itself was refused. Quotas are checked last, so a full one means that all else passed."""
    return error.refused and not (error.denied or _is_quota_full(error) or "does not support dry run" in str(error))


def _cause(error: ApiError) -> str:
    """The message without its preamble, which names an object that does not exist."""
    return re.sub(
        r'^\S+ "[^"]+" is (invalid|forbidden): |^\S+ in version "v1" cannot be handled as a \S+ ', "", str(error)
    )


def _blanked(value: Any, free: bool = False) -> Any:
    """A spec without the text of its commands and variables' values, which the API server does not judge."""
    if isinstance(value, dict):
        return {
            key: _blanked(one, key == "value" if free else key in _FREE_TEXT)
            for key, one in value.items()
            if not _PER_JOB.fullmatch(key)
        }
    if isinstance(value, list):
        return [_blanked(one, free) for one in value]
    return "" if free and isinstance(value, str) else value
