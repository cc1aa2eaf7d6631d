"""What lowtide adds to a pod template when it starts a task."""

from typing import NamedTuple

from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json

_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


class Steering(NamedTuple):
    """Where and how one task's pods are to run. The default leaves them as their owner wrote them.

    Attributes:
        region: Where they run, if lowtide has chosen.
        affinity: Whether they must require nodes with that region's label.
        avoid: If given, that affinity rules out these regions instead, and so admits nodes with no region label.
        priority_class: In place of the template's own, to bring them under our quota.
        protect: Whether to ask autoscalers not to evict them.
    """

    region: str | None = None
    affinity: bool = False
    avoid: tuple[str, ...] = ()
    priority_class: str | None = None
    protect: bool = False

    @property
    def changes_nothing(self) -> bool:
        """Whether it leaves the pods as they are. Work that is let go gets such steering, and may be malformed."""
        return not ((self.region and self.affinity) or self.priority_class or self.protect)


def steered(template: Json, steering: Steering) -> Json:
    """A copy of a pod template, with the steering."""
    metadata, spec = template.get("metadata") or {}, dict(template["spec"])
    if steering.region and steering.affinity:
        spec["affinity"] = _with_region(spec.get("affinity"), steering)
    if steering.priority_class:
        spec["priorityClassName"] = steering.priority_class
    if added := _annotations(template, steering):
        metadata = {**metadata, "annotations": {**(metadata.get("annotations") or {}), **added}}
    return {**template, "metadata": metadata, "spec": spec}


def template_patch(template: Json, steering: Steering) -> Json:
    """A merge patch that steers a template which its owner may apply again.

    Server-side apply replaces a list of terms, or a nodeSelector, as a whole, and a started Job refuses that change.
    So the region goes into whichever of the two the owner has left out.
    """
    patch: Json = {}
    spec = template["spec"]
    if steering.region and steering.affinity:
        has_terms = _REQUIRED in ((spec.get("affinity") or {}).get("nodeAffinity") or {})
        if has_terms and not spec.get("nodeSelector") and not steering.avoid:
            patch["spec"] = {"nodeSelector": {names.NODE_REGION_LABEL: steering.region}}
        elif (spec.get("nodeSelector") or {}).get(names.NODE_REGION_LABEL) != steering.region:
            patch["spec"] = {"affinity": _with_region(spec.get("affinity"), steering)}
    if added := _annotations(template, steering):
        patch["metadata"] = {"annotations": added}
    return patch


def selector_patch(template: Json, steering: Steering) -> Json:
    """A merge patch that steers a template whose affinity may not change."""
    patch: Json = {}
    if selection := region_selection(template["spec"], steering):
        patch["spec"] = selection
    if added := _annotations(template, steering):
        patch["metadata"] = {"annotations": added}
    return patch


def region_selection(spec: Json, steering: Steering) -> Json:
    """A merge patch that adds the region to the `nodeSelector` of a pod's spec, or of anything else that has one.

    A selector cannot `avoid` regions, so such pods are left to the scheduler. A region that it names already stands.
    """
    is_free = names.NODE_REGION_LABEL not in (spec.get("nodeSelector") or {})
    is_wanted = steering.region and steering.affinity and not steering.avoid
    return {"nodeSelector": {names.NODE_REGION_LABEL: steering.region}} if is_free and is_wanted else {}


def eviction_annotations(own: Json, steering: Steering) -> Json:
    """Those to add to a pod's own, whose word on eviction stands."""
    return {key: text for key, text in names.NO_EVICTION_ANNOTATIONS.items() if steering.protect and key not in own}


def _annotations(template: Json, steering: Steering) -> Json:
    return eviction_annotations((template.get("metadata") or {}).get("annotations") or {}, steering)


def _with_region(affinity: Json | None, steering: Steering) -> Json:
    """Narrowed to a region. Terms are alternatives, so each gets the test, unless it is empty and matches nothing."""
    operator, values = ("NotIn", steering.avoid) if steering.avoid else ("In", (steering.region,))
    test = {"key": names.NODE_REGION_LABEL, "operator": operator, "values": list(values)}
    nodes = (affinity or {}).get("nodeAffinity") or {}
    terms = [
        {**term, "matchExpressions": [*(term.get("matchExpressions") or ()), test]} if any(term.values()) else term
        for term in (nodes.get(_REQUIRED) or {}).get("nodeSelectorTerms") or ()
    ]
    required = {"nodeSelectorTerms": terms or [{"matchExpressions": [test]}]}
    return {**(affinity or {}), "nodeAffinity": {**nodes, _REQUIRED: required}}
