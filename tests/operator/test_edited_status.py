"""Most kinds keep their status in an annotation, which whoever may write the object can edit."""

import json
import time
from dataclasses import replace

import pytest

from lowtide.model.units import HOUR, format_time, parse_time
from lowtide_operator.api import metrics
from lowtide_operator.api.names import STATUS_ANNOTATION
from lowtide_operator.api.types import BatchJobStatus, TaskStatus, Terms
from lowtide_operator.decide.audit import Audit, Bounds
from lowtide_operator.decide.carbon import carbon_of, cost_of
from lowtide_operator.integrations import workload_of
from lowtide_operator.report.ledger import SETTLE_SECONDS, Ledger
from tests.cluster import job, job_spec, wait_for
from tests.cluster.objects import pod
from tests.operator.scenes import DIRTY, cleaner_in, config, reaches, replans, status, steady

WINDFALL = {"energyKwh": 1, "grams": 0, "baselineGrams": 1e9, "savedGrams": 1e9}


def edit(cluster, kind, name, change):
    def write():
        stored = cluster.api.get(kind, name)["metadata"]
        annotations = {STATUS_ANNOTATION: json.dumps(change(status(cluster, name, kind=kind)))}
        metadata = {"resourceVersion": stored["resourceVersion"], "annotations": annotations}
        return cluster.api.patch(kind, name, {"metadata": metadata})

    wait_for(write)


def invented(old):
    now = format_time(time.time())
    times = dict.fromkeys(("handoverTime", "startTime", "completionTime", "recordedAt", "missedAt"), now)
    carbon = WINDFALL | {"cost": {"currency": "XTS", "amount": 1, "baseline": 1e9, "saved": 1e9}}
    trial = {"region": "atlantis", "start": now, "grams": 0, "savedGrams": 1e9, "recordedAt": now}
    task = {"phase": "Succeeded", "region": "atlantis", "aboveCurve": "Released", "carbon": carbon, "trial": trial}
    tasks = [{"index": index, **task, **times} for index in range(3)]
    waiting = {"index": 3, "phase": "Planned", "region": "lemuria", "carbon": carbon}
    return old | {"phase": "Succeeded", "priority": "imperial", "tasks": [*tasks, waiting]}


def enlarged(old):
    huge = {"requests": {"cpu": 1e12}}
    return old | {"terms": old["terms"] | huge, "tasks": [old["tasks"][0] | huge]}


def test_an_edited_status_adds_no_series_and_no_saving(cluster, start_operator, tmp_path):
    cluster.add_nodes("south")
    cluster.add_nodes("north")
    cluster.add_nodes("west")
    regions = steady(tmp_path, "south", DIRTY), steady(tmp_path, "north"), cleaner_in(tmp_path, "west")
    operator = start_operator(config(*regions))
    replans(operator, 1)
    cluster.api.create(job("held", home="west"))
    cluster.api.create(pod("running", job_spec(runtime="1h"), home="south", regions="north"))
    cluster.api.create(job("honest", home="south", regions="north"))
    reaches(cluster, "held", "Planned", kind="Job")
    wait_for(lambda: status(cluster, "running", kind="Pod")["tasks"][0]["hasRun"])
    saved = reaches(cluster, "honest", "Succeeded", kind="Job")["carbon"]["savedGrams"]

    edit(cluster, "Job", "held", invented)
    edit(cluster, "Job", "honest", invented)
    wait_for(lambda: operator.metric("lowtide_jobs", phase="Succeeded") == 2)
    edit(cluster, "Pod", "running", enlarged)  # so that lowtide would bill it for that size itself
    cluster.api.delete("Pod", "running")
    wait_for(lambda: operator.metric("lowtide_tasks_finished_total", outcome="Failed"))

    exported = operator.get("/metrics").text
    assert [word for word in ("atlantis", "lemuria", "imperial", "XTS") if word in exported] == []
    assert operator.metric("lowtide_carbon_saved_grams") == saved > 0
    assert operator.metric("lowtide_tasks_finished_total") == 2
    assert not operator.metric("lowtide_dry_run_saved_grams")


BOUNDS = Bounds(frozenset({"north"}), frozenset({"normal"}), frozenset({"EUR"}), 4, 1.0, 500, 100)
HONEST = carbon_of(0.01, 1, 5, cost_of(0.0005, 0.001, "EUR"))
"""One CPU at 10 W, for the hour since its creation."""


def counted(*edits, outcome="Succeeded"):
    """The totals, after a status that has ended honestly but for each of these edits in turn."""
    ledger, created = Ledger(), parse_time("2026-01-01T00:00:00Z")
    obj = job("work")
    obj["metadata"] |= {"uid": "1", "resourceVersion": "1", "creationTimestamp": format_time(created)}
    workload = workload_of(obj)
    workload = replace(workload, progress=replace(workload.progress, outcome=outcome, ended=created + HOUR))
    terms = Terms(weight=2, requests={}, duration_seconds=1, start_by=created + HOUR, regions=[])
    for now, edit in enumerate(edits, 1):
        times = {"start_time": 1, "completion_time": HOUR, "recorded_at": now * HOUR} | edit.pop("after", {})
        task = {"phase": "Succeeded", "region": "north", "carbon": HONEST} | {k: created + v for k, v in times.items()}
        stated = BatchJobStatus(terms=terms, tasks=[TaskStatus(index=0, **task | edit)])
        audit = Audit(created + now * HOUR, BOUNDS, {"cpu": 10}, lambda _: {"cpu": 1})
        ledger.observe(audit.credible(replace(workload, status=stated)))
        ledger.dump(audit.now + SETTLE_SECONDS)
    totals = metrics.FINISHED, metrics.SAVED, metrics.COST_SAVED
    return [sum(ledger.totals.get(one.name, {}).values()) for one in totals]


@pytest.mark.parametrize(
    ("edits", "totals"),
    [
        ([{}], [1, 4, 0.0005]),
        ([{}, {}, {}], [1, 4, 0.0005]),
        ([{"carbon": HONEST.model_copy(update={"saved_grams": 9})}], [1, 4, 0.0005]),
        ([{"carbon": carbon_of(0.01, 0, 11)}], [1, 0, 0]),
        ([{"carbon": carbon_of(0.01, -1, 5)}], [1, 0, 0]),
        ([{"carbon": carbon_of(0.03, 1, 5)}], [1, 0, 0]),
        ([{"carbon": carbon_of(0.01, 1, 5, cost_of(0, 1, "EUR"))}], [1, 4, 0]),
        ([{"carbon": carbon_of(0.01, 1, 5, cost_of(0, 0.001, "XTS"))}], [1, 4, 0]),
        ([{"after": {"recorded_at": 9 * HOUR}}], [0, 0, 0]),
        ([{"after": {"start_time": -HOUR}}], [0, 0, 0]),
        ([{"stretches": [{"start": 0, "end": 1}, {"start": 2}]}], [0, 0, 0]),
        ([{"idle_seconds": -1e300}], [0, 0, 0]),
    ],
)
def test_an_end_counts_once_and_within_what_was_possible(edits, totals):
    assert counted(*edits) == pytest.approx(totals)


def test_an_end_counts_only_if_the_object_has_ended():
    assert counted({}, outcome=None) == [0, 0, 0]
