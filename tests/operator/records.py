"""Workloads, nodes and statuses for the tests of pure decisions."""

from dataclasses import replace

from lowtide.forecast.durations import Estimator, History
from lowtide.model.config import Config
from lowtide.model.schedule import Placement
from lowtide.model.series import Series
from lowtide.model.snapshot import Region
from lowtide.model.units import HOUR, format_time
from lowtide.plan import Explanation
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.decide.carbon import CarbonMeter
from lowtide_operator.decide.decisions import Admission, Decision, Observed
from lowtide_operator.decide.resolve import Validation, resolve
from lowtide_operator.decide.run_times import estimated
from lowtide_operator.decide.status import next_status
from lowtide_operator.decide.topology import Topology
from lowtide_operator.integrations import INTEGRATIONS, workload_of
from lowtide_operator.state.nodes import node_of
from lowtide_operator.state.workload import Progress
from tests.cluster import batchjob
from tests.cluster.objects import node

T0 = 1000 * HOUR
CONFIG = Config.model_validate({"regions": [{"name": "south"}, {"name": "north"}], "watts": {"cpu": 1000}})
METER = CarbonMeter(
    {
        "south": Region("south", Series.regular(T0, HOUR, [300, 100, 400])),
        "north": Region("north", Series.constant(50)),
    },
    CONFIG.watts,
)
JOB = Progress("default", "etl-0", "job-uid")


def stored(manifest, uid="uid-1"):
    manifest["metadata"] |= {"uid": uid, "resourceVersion": "1", "creationTimestamp": format_time(T0)}
    return manifest


def a_node(name="one", region="north", labels=None, taints=(), **capacity):
    manifest = stored(node(region, capacity, labels=labels, taints=taints))
    manifest["metadata"]["name"] = name
    return node_of(manifest)


def new_workload(spec=None, uid="uid-1", **options):
    return workload_of(stored(batchjob("etl", spec, **{"home": "south", "regions": "*", **options}), uid))


def spec_of(workload, topology=None, next_run=None):
    """As resolved where every cluster admits its pods unchanged, and nothing has run yet."""
    integration = INTEGRATIONS[workload.ref.kind]
    answer = Validation(integration.pod_sets(workload.manifest))
    topology, unpausable = topology or Topology(CONFIG, {}), integration.why_unpausable(workload)
    spec = resolve(workload, topology, integration.describe, lambda _: answer, next_run, unpausable)
    return estimated(spec, Estimator(History(), CONFIG).estimate(spec.fingerprint), CONFIG) if spec.task else spec


def step(workload, now, **observed):
    """The workload with its next status, as the API server would give it back."""
    status = next_status(workload, Observed(now, METER, spec_of(workload), **observed))
    return replace(workload, status=BatchJobStatus.model_validate(status.to_json()))


def with_status(workload, **changes):
    return replace(workload, status=workload.status.model_copy(update=changes))


def decision(workload, region, start, grams=100.0):
    task, why = spec_of(workload).task, Explanation("CleanerLater", "Why.", 1, grams, 300, 300, None)
    return Decision(task, task, Placement(task, region, start), why)


def admission(workload, region, now):
    task = spec_of(workload).task
    return Admission(task, task, region, "", now, now, ready=True)


def started(workload, now, region="south", index=0):
    return step(workload, now, admissions={index: admission(workload, region, now)})


def finished(start, region="south", **options):
    ended = replace(JOB, outcome="Succeeded", ended=start + HOUR)
    return step(started(new_workload(**options), start, region), start + HOUR, progress={0: ended})


def away(phase="Running"):
    """A job whose task is in north, by way of the Secret `far`."""
    workload = started(new_workload(), T0, "north")
    return with_status(workload, tasks=[workload.status.tasks[0].model_copy(update={"cluster": "far", "phase": phase})])
