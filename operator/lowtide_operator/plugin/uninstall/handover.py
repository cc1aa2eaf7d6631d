"""Where held work starts when there is no planner, and how its status then reads."""

from collections.abc import Sequence

from lowtide.formats.manifests import annotations_of, job_template
from lowtide.formats.objects import Part
from lowtide.formats.pods import region_selector
from lowtide.model.config import RegionConfig
from lowtide.model.resolve import Resolver
from lowtide.model.task import Job
from lowtide_operator.api import BatchJobStatus, Explanation, TaskStatus
from lowtide_operator.decide.carbon import format_saving, summed
from lowtide_operator.decide.workload import Workload
from lowtide_operator.plugin.uninstall.fleet import Fleet

_WHY = Explanation(reason="Uninstalled", message="Started at once, since lowtide was uninstalled.")


def home_of(workload: Workload, fleet: Fleet) -> str | None:
    """Its home, or a region in its place if it may not run there. None if it has none. Raises FieldError."""
    manifest, terms = Part(workload.manifest), workload.status.terms
    said = annotations_of(manifest)
    if terms and said.home in (None, terms.home):
        home, allowed = terms.home, tuple(terms.regions)
    elif regions := _regions(fleet):
        pod = job_template(manifest).part("spec").part("template").part("spec")
        job = Job(workload.uid, {}, 0, team=workload.ref.namespace, home=said.home, regions=said.regions)
        job.selects = region_selector(pod.data, path=pod.path)
        (task,) = Resolver(fleet.config, regions).tasks(job)
        home, allowed = task.home, task.regions
    else:
        return said.home or fleet.config.defaults.home
    return home if home is None or home in allowed else allowed[0]


def _regions(fleet: Fleet) -> list[RegionConfig]:
    """Without the config to say who may run in another cluster, nobody may."""
    known = {region.name: region for region in fleet.config.regions}
    closed = {"namespaces": ()}
    return [
        known.get(name)
        or RegionConfig.model_validate({"name": name} | ({"kubeconfigSecret": at, **closed} if at else {}))
        for name, at in fleet.regions.items()
    ]


def handed_over(workload: Workload, tasks: Sequence[TaskStatus]) -> BatchJobStatus:
    """Its status with these tasks, and without the plan and the saving that no longer hold."""
    old = workload.status
    carbon = summed(parts) if (parts := [task.carbon for task in tasks if task.carbon]) else None
    regions = sorted({task.region for task in tasks if task.region})
    started = any(not task.waits for task in tasks)
    changes = {
        "phase": "Running" if started else "Pending",
        "uid": workload.uid if workload.job else None,
        "region": ",".join(regions) if regions and not (old.terms and old.terms.home is None) else None,
        "planned_start": None,
        "start_time": min((task.start_time for task in tasks if task.start_time), default=None),
        "carbon": carbon,
        "saving": format_saving(carbon) if carbon else None,
        "explanation": _WHY if started else None,
        "conditions": [condition for condition in old.conditions if condition.type == "Valid"],
        "tasks": list(tasks),
    }
    return old.model_copy(update=changes)
