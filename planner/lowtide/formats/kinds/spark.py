"""SparkApplication: a driver and executors, sized as Spark sizes their pods."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from lowtide.formats.kinds.base import Given, Outcome, PodSet, Reader, Run
from lowtide.formats.objects import Part
from lowtide.model.errors import FieldError, InputError
from lowtide.model.units import parse_quantity, quoted

_T = TypeVar("_T")

_MIB = 2**20
_UNITS = {"b": 1} | {unit + tail: 1024**power for power, unit in enumerate("kmgtp", 1) for tail in ("", "b")}
_DEFAULT_MEMORY_MIB = 1024
_LEAST_OVERHEAD_MIB = 384
_JVM_OVERHEAD, _NON_JVM_OVERHEAD = 0.1, 0.4
_OUTCOMES: dict[str | None, Outcome] = {"COMPLETED": "Succeeded", "FAILED": "Failed"}


def _pod_sets(root: Part, _: Given) -> list[PodSet]:
    spec = root.part("spec")
    counts = {"driver": 1, "executor": _executors(spec)}
    return [PodSet(_template(spec, role), count, role, spec.field(role)) for role, count in counts.items()]


def _setting(spec: Part, parse: Callable[[str], _T], field: tuple[str, ...], name: str, default: _T) -> _T:
    """A field under the spec, or else the property in `sparkConf` that it stands for. Either may be left out."""
    places = [(spec.part(*field[:-1]) if field[:-1] else spec, field[-1])] if field else []
    for part, key in [*places, (spec.part("sparkConf"), name)]:
        if (text := part.text(key)) is not None:
            try:
                return parse(text.strip())
            except InputError as error:
                raise FieldError(part.field(key), str(error)) from None
    return default


def _whole(text: str) -> int:
    if not (match := re.fullmatch(r"([0-9]{1,9})(\.0+)?", text)):
        raise InputError(f"must be a whole number from 0 up, not {quoted(text)}")
    return int(match[1])


def _factor(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,3}(\.[0-9]*)?|\.[0-9]+", text):
        raise InputError(f"must be a share of the memory, like 0.1, not {quoted(text)}")
    return float(text)


def _true(text: str) -> bool:
    return text.lower() == "true"


def _mebibytes(text: str, bare: str = "m") -> int:
    """A size as the JVM has it, where `m` is 2^20 bytes. `bare` is the unit of a number without one."""
    match = re.fullmatch("([0-9]{1,18})([a-z]*)", text.lower())
    if not match or (match[2] or bare) not in _UNITS:
        raise InputError(f"{quoted(text)} is not a size that Spark takes; write a whole number like 512m or 4g")
    return int(match[1]) * _UNITS[match[2] or bare] // _MIB


def _executors(spec: Part) -> int:
    """As many as it starts with. Dynamic allocation may start with none, but then asks for one at its first task."""
    instances = _setting(spec, _whole, ("executor", "instances"), "spark.executor.instances", 1)

    def dynamic(key: str, parse: Callable[[str], int], default: int = 0) -> int:
        return _setting(spec, parse, ("dynamicAllocation", key), f"spark.dynamicAllocation.{key}", default)

    if not dynamic("enabled", _true):
        return instances
    initial = max(instances, dynamic("initialExecutors", _whole), dynamic("minExecutors", _whole), 1)
    return min(initial, dynamic("maxExecutors", _whole, initial))


def _memory(spec: Part, role: str) -> int:
    """The heap and its overhead, and for an executor what Python and off-heap storage are given."""
    language = spec.text("type")
    heap = _setting(spec, _mebibytes, (role, "memory"), f"spark.{role}.memory", _DEFAULT_MEMORY_MIB)
    factor = _NON_JVM_OVERHEAD if language in ("Python", "R") else _JVM_OVERHEAD
    factor = _setting(spec, _factor, ("memoryOverheadFactor",), "spark.kubernetes.memoryOverheadFactor", factor)
    factor = _setting(spec, _factor, (), f"spark.{role}.memoryOverheadFactor", factor)
    least = _setting(spec, _mebibytes, (), f"spark.{role}.minMemoryOverhead", _LEAST_OVERHEAD_MIB)
    overhead = max(math.floor(heap * factor), least)
    total = heap + _setting(spec, _mebibytes, (role, "memoryOverhead"), f"spark.{role}.memoryOverhead", overhead)
    if role == "executor" and language == "Python":
        total += _setting(spec, _mebibytes, (), "spark.executor.pyspark.memory", 0)
    if role == "executor" and _setting(spec, _true, (), "spark.memory.offHeap.enabled", default=False):
        total += _setting(spec, lambda text: _mebibytes(text, bare="b"), (), "spark.memory.offHeap.size", 0)
    return total


def _quantity(text: str) -> str:
    parse_quantity(text)
    return text


def _resources(spec: Part, role: str) -> dict[str, dict[str, str]]:
    cores = str(_setting(spec, _whole, (role, "cores"), f"spark.{role}.cores", 1))
    cpu = _setting(spec, _quantity, (role, "coreRequest"), f"spark.kubernetes.{role}.request.cores", cores)
    limits = {"memory": f"{_memory(spec, role)}Mi"}
    if gpus := _setting(spec, _whole, (role, "gpu", "quantity"), f"spark.{role}.resource.gpu.amount", 0):
        vendor = spec.part("sparkConf").text(f"spark.{role}.resource.gpu.vendor") or "nvidia.com"
        limits[spec.part(role, "gpu").text("name") or f"{vendor}/gpu"] = str(gpus)
    requests = {"cpu": cpu, **limits}
    if most := _setting(spec, _quantity, (role, "coreLimit"), f"spark.kubernetes.{role}.limit.cores", ""):
        limits["cpu"] = most
    return {"requests": requests, "limits": limits}


def _template(spec: Part, role: str) -> dict[str, Any]:
    own, conf = spec.part(role), spec.part("sparkConf")
    base = own.part("template", "spec")
    image = own.text("image") or spec.text("image") or conf.text("spark.kubernetes.container.image") or "spark"
    main = {"name": f"spark-kubernetes-{role}", "image": image, "resources": _resources(spec, role)}
    sidecars = [*base.parts("containers")[1:], *own.parts("sidecars")]  # Spark takes the template's first for its own
    selector = dict(base.part("nodeSelector").data)
    for prefix in ("spark.kubernetes.node.selector.", f"spark.kubernetes.{role}.node.selector."):
        selector |= {key.removeprefix(prefix): conf.text(key) for key in conf.data if key.startswith(prefix)}
    pod = {
        "containers": [main, *(one.data for one in sidecars)],
        "initContainers": [one.data for part in (base, own) for one in part.parts("initContainers")],
        "nodeSelector": {**selector, **spec.part("nodeSelector").data, **own.part("nodeSelector").data},
        "affinity": base.part("affinity").data or own.part("affinity").data,
        "tolerations": [one.data for part in (base, own) for one in part.parts("tolerations")],
        "priorityClassName": own.text("priorityClassName") or base.text("priorityClassName"),
        "serviceAccountName": own.text("serviceAccount") or base.text("serviceAccountName"),
        "securityContext": own.part("podSecurityContext").data or base.part("securityContext").data,
    }
    if context := own.part("securityContext").data:
        main["securityContext"] = context
    metadata = {"labels": dict(own.part("labels").data)}
    return {"metadata": metadata, "spec": {key: value for key, value in pod.items() if value}}


def _run(root: Part) -> Run:
    status = root.part("status")
    state = status.part("applicationState").text("state")
    # A submission that fails sets the time too, but not this count.
    ran = state != "SUSPENDED" and (status.count("executionAttempts") or state in ("RUNNING", "COMPLETED"))
    started = status.time("lastSubmissionAttemptTime") if ran else None
    outcome = _OUTCOMES.get(state)
    return Run(started, status.time("terminationTime") if outcome else None, outcome)


READER = Reader("sparkoperator.k8s.io", "SparkApplication", _pod_sets, _run)
