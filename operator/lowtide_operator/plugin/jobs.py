"""Finding the workloads that lowtide manages."""

from collections.abc import Callable, Iterable, Iterator

import click

from lowtide.model.errors import InputError, suggest
from lowtide.terminal import note
from lowtide_operator.api import kinds, names
from lowtide_operator.api.kinds import Json, Kind
from lowtide_operator.integrations import INTEGRATIONS, workload_of
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.kueue.integration import KueueIntegration
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.discovery import served
from lowtide_operator.plugin.options import Scope
from lowtide_operator.state.jobs import job_progress
from lowtide_operator.state.workload import Workload


def _names_of(kind: Kind) -> list[str]:
    """Each that kubectl knows it by."""
    groups = "", "." + kind.api_version.partition("/")[0]
    return [name + group for name in (kind.name.lower(), kind.plural) for group in groups]


_KINDS = {name: one.kind for one in INTEGRATIONS.values() for name in _names_of(one.kind)}


def all_jobs(scope: Scope) -> Iterator[Workload]:
    """Every job in the scope."""
    return iter(_once(workloads_in(scope.client, scope.namespace, lambda kind, error: note(left_out(kind, error)))))


def workloads_in(client: Client, namespace: str, failed: Callable[[Kind, ApiError], None]) -> Iterator[Workload]:
    """Those of every kind that is served. `failed` is told of each optional kind that cannot be listed."""
    for integration in served_integrations(client):
        try:
            objects = list(client.list(integration.kind, namespace, labelSelector=integration.selector))
        except ApiError as error:
            if not integration.switch:
                raise
            failed(integration.kind, error)
        else:
            yield from (one for one in map(integration.read, objects) if one.is_held or not one.exempt)


def left_out(kind: Kind, error: ApiError) -> str:
    """Why a kind was not listed."""
    return f"{kind.plural} are left out: {'there is no right to list them' if error.denied else error}"


def served_integrations(client: Client) -> list[type[Integration]]:
    """Those whose kinds the cluster has."""
    found = served(client, [one.kind for one in INTEGRATIONS.values()])
    return [one for one in INTEGRATIONS.values() if one.kind in found]


def find_job(scope: Scope, given: str) -> Workload:
    """The job called `NAME` or `KIND/NAME`. A child Job's name leads to its BatchJob."""
    prefix, _, name = given.rpartition("/")
    queued = _queued(scope, prefix.lower(), name)
    if not name or (prefix and prefix.lower() not in _KINDS and not queued):
        raise InputError(f"{given!r} is not NAME or KIND/NAME, such as job/NAME; give a namespace with -n")
    wanted = [] if prefix else [one.kind for one in served_integrations(scope.client)]
    wanted += [_KINDS[prefix.lower()]] if prefix.lower() in _KINDS else []
    objects = [obj for kind in wanted for obj in _named(scope, kind, name, sure=bool(prefix))]
    ours = _once([*queued, *(workload_of(job) for obj in objects if (job := _managed(scope, obj)))])
    if len(ours) > 1:
        choices = " or ".join(f"`{title(job)} -n {job.ref.namespace}`" for job in ours[:5])
        raise InputError(f"{len(ours)} jobs are called {name!r}; say {choices}")
    if ours:
        return ours[0]
    if objects:
        found = f"{objects[0]['kind'].lower()}/{name}"
        raise click.ClickException(f"{found} is not lowtide's: it lacks the label {names.MANAGED_LABEL}=true")
    known = {job.reference["name"] for job in all_jobs(scope)} - {name}
    fix = suggest(name, known) if known else "choose another with -n" if scope.namespace else "there are none"
    raise click.ClickException(f"no job {given!r} in {scope.words}; {fix}")


def kind_of(job: Workload) -> Kind:
    """Where the API server keeps it."""
    return INTEGRATIONS[job.ref.kind].kind


def title(job: Workload) -> str:
    """As kubectl names an object."""
    return f"{job.reference['kind'].lower()}/{job.reference['name']}"


def phase_of(job: Workload) -> str:
    """Its phase, also before the operator has seen it and where it is left alone, and while lowtide has it paused."""
    if job.is_paused and all(task.paused_at or task.waits or task.ended for task in job.status.tasks):
        return "Paused"
    is_left_alone = job.unmanaged or (job.hold == "Foreign" and not job.status.phase)
    return "Unmanaged" if is_left_alone else job.status.phase or "Pending"


def _once(jobs: Iterable[Workload]) -> list[Workload]:
    """An object under Kueue is known by its Workload, and if it has had several, by the last."""
    ordered = sorted(jobs, key=lambda job: (job.subject is not None, not job.settled))
    return list({job.reference["uid"]: job for job in ordered}.values())


def _queued(scope: Scope, prefix: str, name: str) -> list[Workload]:
    """Kueue's Workloads whose owners are called that. Those may be of kinds that lowtide does not know."""
    try:
        objects = scope.client.list(kinds.WORKLOAD, scope.namespace, labelSelector=KueueIntegration.selector)
        found = [(job, job.subject) for job in map(KueueIntegration.read, objects)]
    except ApiError as error:
        if not error.refused:  # else there is no Kueue, or no right to look
            raise
        return []
    return _once(job for job, one in found if one and one.name == name and prefix in ("", *_names_of(one.kind)))


def _named(scope: Scope, kind: Kind, name: str, *, sure: bool) -> list[Json]:
    """Unless it is `sure` to be of this kind, an optional kind that may not be read has no such object."""
    try:
        if scope.namespace:
            return [obj] if (obj := scope.client.get(kind, scope.namespace, name)) else []
        return list(scope.client.list(kind, fieldSelector=f"metadata.name={name}"))
    except ApiError as error:
        if error.code == 404:
            raise click.ClickException(f"the cluster does not serve {kind.plural} in {kind.api_version}") from None
        if sure or not (error.denied and INTEGRATIONS[kind.name].switch):
            raise
        return []


def _managed(scope: Scope, obj: Json) -> Json | None:
    if not INTEGRATIONS[obj["kind"]].selector:
        return obj
    if obj["kind"] == kinds.WORKLOAD.name:
        return obj if names.OWNER_ANNOTATION in obj["metadata"].get("annotations", {}) else None
    if obj["kind"] == kinds.JOB.name and (parent := job_progress(obj).parent):
        return scope.client.get(kinds.BATCHJOB, parent.ref.namespace, parent.ref.name)
    return obj if obj["metadata"].get("labels", {}).get(names.MANAGED_LABEL) == "true" else None
