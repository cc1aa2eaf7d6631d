"""Configs and questions that the tests on real control planes share."""

import json
import os
import signal
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from lowtide.model.units import format_time, parse_quantity
from tests.cluster import REGION_LABEL, job_spec, wait_for

SLOT = 5
DIRTY, CLEAN = 500, 50
LATER = 900
"""Seconds to a clean spell that no test lives to see."""


def region(folder, name, *steps, cpu=64, **settings):
    """A region whose intensity takes each `(seconds from now, value)` in turn. Without `cpu`, its nodes count."""
    now, path = time.time() // SLOT * SLOT, folder / f"{name}.csv"
    values = {at: [value for since, value in steps if since <= max(at, 0)][-1] for at in range(-600, 3600, SLOT)}
    path.write_text("time,intensity\n" + "".join(f"{format_time(now + at)},{value}\n" for at, value in values.items()))
    capacity = {"capacity": {"cpu": cpu}} if cpu else {}
    return {"name": name, "carbon": {"provider": "csv", "path": str(path)}, **capacity, **settings}


def steady(folder, name, value=CLEAN, **settings):
    """Nothing is gained by waiting here."""
    return region(folder, name, (0, value), **settings)


def cleaner_in(folder, name, seconds=LATER, **settings):
    """Jobs wait here for that long."""
    return region(folder, name, (0, DIRTY), (seconds, CLEAN), **settings)


def config(*regions, **settings):
    return {
        "slot": f"{SLOT}s",
        "horizon": "20m",
        "replan": "5s",
        "margin": "0s",
        "regions": list(regions),
        "priorities": {"high": {"weight": 4, "maxDelay": "10s"}, "normal": {"weight": 2, "maxDelay": "18m"}},
        "defaults": {"duration": "5s"},
        "objective": {"migration": 0.1, "waiting": 50, "minSaving": 0},
        **settings,
    }


def status(cluster, name, namespace="default", kind="BatchJob"):
    found = cluster.api.get(kind, name, namespace)
    if kind != "BatchJob":
        return json.loads(found["metadata"].get("annotations", {}).get("operator.lowtide.dev/status", "{}"))
    return found.get("status", {})


def reaches(cluster, name, phase, namespace="default", kind="BatchJob"):
    """The status, once it has that phase."""

    def check():
        now = status(cluster, name, namespace, kind)
        return now if now.get("phase") == phase else None

    try:
        return wait_for(check, f"{name} to be {phase}", timeout=90)
    except TimeoutError as error:
        raise AssertionError(f"{error}; its status is {status(cluster, name, namespace, kind)}") from None


def condition(status, kind):
    return next((one for one in status.get("conditions", ()) if one["type"] == kind), {})


def children(cluster, name, kind="Job"):
    return cluster.api.all(kind, labels=f"lowtide.dev/batchjob={name}")


def pod_spec(job_spec):
    return job_spec["template"]["spec"]


def spec_with(cpu=1, runtime="2s", **pod):
    """A Job's spec, with those fields in its pod's."""
    spec = job_spec(cpu, runtime=runtime)
    pod_spec(spec).update(pod)
    return spec


def terms(job):
    required = pod_spec(job["spec"])["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    return [term["matchExpressions"] for term in required["nodeSelectorTerms"]]


def pinned_to(name):
    return {"key": REGION_LABEL, "operator": "In", "values": [name]}


def region_of(cluster, pod):
    return cluster.api.get("Node", pod["spec"]["nodeName"])["metadata"]["labels"][REGION_LABEL]


def quota_cpu(cluster, name):
    """What each namespace's quota for the region allows."""
    quotas = cluster.api.all("ResourceQuota", fields=f"metadata.name=lowtide-{name}")
    return {one["metadata"]["namespace"]: parse_quantity(one["status"]["hard"]["requests.cpu"]) for one in quotas}


def event(cluster, name, reason, namespace="default"):
    """The Event with that reason, once there is one."""
    return wait_for(lambda: {one["reason"]: one for one in cluster.api.events(name, namespace)}[reason], reason)


def annotate(cluster, name, kind="BatchJob", **annotations):
    change = {f"lowtide.dev/{key}": text for key, text in annotations.items()}
    cluster.api.patch(kind, name, {"metadata": {"annotations": change}})


def replans(operator, count=2):
    """Wait for that many more plans."""
    before = wait_for(lambda: operator.metric("lowtide_planner_runs_total"))
    wait_for(lambda: (operator.metric("lowtide_planner_runs_total") or 0) >= before + count, "more plans")


def signal_solver(operator, number=signal.SIGKILL):
    for listing in Path(f"/proc/{operator.pid}/task").glob("*/children"):
        with suppress(OSError):
            for pid in listing.read_text().split():
                if b"lowtide_operator.runtime.solver" in Path(f"/proc/{pid}/cmdline").read_bytes():
                    os.kill(int(pid), number)


@contextmanager
def jobs_seen(cluster):
    """By name, the uid of every Job that exists or comes to, however briefly, until the block ends."""
    seen, done = defaultdict(set), threading.Event()

    def watch():
        version = "0"
        while not done.is_set():
            query = {"watch": "1", "timeoutSeconds": "2", "resourceVersion": version}
            with (
                suppress(httpx.HTTPError),
                cluster.api.http.stream("GET", "/apis/batch/v1/jobs", params=query) as reply,
            ):
                for change in map(json.loads, reply.iter_lines() if reply.is_success else ()):
                    metadata = change["object"]["metadata"]
                    version = metadata.get("resourceVersion", "0")
                    if change["type"] != "ERROR":
                        seen[metadata["name"]].add(metadata["uid"])
            done.wait(0.05)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()
