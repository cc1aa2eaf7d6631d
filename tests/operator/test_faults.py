"""Crashes, freezes, outages and bad configs."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, suppress

import httpx
import pytest

from tests.cluster import NAMESPACE, Operator, batchjob, job, job_spec, wait_for
from tests.cluster.controllers import run_kueue
from tests.cluster.queues import queued_job
from tests.operator.proxy import FAULTS, FaultyProxy
from tests.operator.queue_scenes import add_queue, holds, pods_of, shows
from tests.operator.scenes import (
    CLEAN,
    DIRTY,
    annotate,
    children,
    cleaner_in,
    config,
    jobs_seen,
    reaches,
    region,
    region_of,
    replans,
    signal_solver,
    status,
    steady,
)

SEEDS = [int(seed) for seed in os.environ.get("LOWTIDE_FAULT_SEEDS", "1 2").split()]
ROUNDS, JOBS_PER_ROUND = 24, 12


def leads(operator):
    with suppress(httpx.TransportError):
        return operator.metric("lowtide_leader") == 1
    return False


def total(operators, metric):
    with suppress(httpx.TransportError):
        return sum(one.metric(metric) or 0 for one in operators)
    return 0


def holder(cluster):
    return cluster.api.get("Lease", "lowtide", NAMESPACE)["spec"]["holderIdentity"]


def test_a_frozen_leader_is_replaced_and_does_nothing_when_it_thaws(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    settings = config(cleaner_in(tmp_path, "north"), operator={"leaseDuration": "6s"})
    first, second = start_operator(settings), start_operator(settings)
    assert (leads(first), leads(second), second.metric("lowtide_curve_limit")) == (True, False, None)
    cluster.api.create(batchjob("once", {**job_spec(), "ttlSecondsAfterFinished": 0}))
    reaches(cluster, "once", "Planned")

    with jobs_seen(cluster) as seen:
        first.freeze()
        annotate(cluster, "once", release="true")
        reaches(cluster, "once", "Succeeded")
        wait_for(lambda: not children(cluster, "once"))
        first.thaw()
        first.wait_for(lambda: "no longer the leader" in first.log)
        replans(second, 1)

    assert [len(uids) for uids in seen.values()] == [1]
    assert "started" not in first.log
    before = holder(cluster)
    assert second.stop() == 0
    assert holder(cluster) != before
    wait_for(lambda: first.metric("lowtide_tasks_finished_total") == 1)
    assert "Traceback" not in first.log + second.log


def test_a_start_missed_in_an_outage_happens_on_return(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    operator = start_operator(config(cleaner_in(tmp_path, "north"), operator={"leaseDuration": "1h"}))
    cluster.api.create(batchjob("missed"))
    reaches(cluster, "missed", "Planned")
    operator.kill()
    operator.configure(config(steady(tmp_path, "north")))

    operator.start()  # it can see that the lease's holder has died, so does not wait the hour

    reaches(cluster, "missed", "Succeeded")


def test_a_changed_config_is_taken_up_and_a_bad_one_refused(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    good = config(steady(tmp_path, "north"))
    operator = start_operator(good)
    cluster.api.create(batchjob("early", priority="gold"))
    reaches(cluster, "early", "Invalid")

    missing = {"name": "north", "carbon": {"provider": "csv", "path": "absent.csv"}}
    for bad, words in (({**good, "horizen": "1h"}, "did you mean 'horizon'"), (config(missing), "absent.csv")):
        operator.configure(bad)
        operator.wait_for(lambda words=words: words in operator.log)
        assert operator.metric("lowtide_config_valid") == 0
    cluster.api.create(batchjob("meanwhile"))
    reaches(cluster, "meanwhile", "Succeeded")
    operator.configure({**good, "priorities": {"gold": {"weight": 1, "maxDelay": "1m"}}})

    reaches(cluster, "early", "Succeeded")
    assert operator.metric("lowtide_config_valid") == 1


def test_without_a_solver_promises_are_kept_and_new_jobs_start_by_urgency(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    broken = tmp_path / "broken"
    (tmp_path / "sitecustomize.py").write_text(
        f"import os, sys\nif 'solver' in sys.orig_argv[-1] and os.path.exists({str(broken)!r}): os._exit(3)"
    )
    operator = start_operator(config(cleaner_in(tmp_path, "north")), env={"PYTHONPATH": str(tmp_path)})
    cluster.api.create(batchjob("promised"))
    promise = reaches(cluster, "promised", "Planned")["plannedStart"]

    broken.touch()
    signal_solver(operator)
    cluster.api.create(batchjob("newcomer"))

    reaches(cluster, "newcomer", "Succeeded")
    assert status(cluster, "promised")["plannedStart"] == promise
    assert operator.metric("lowtide_planner_runs_total", stop="fallback")
    broken.unlink()
    last = operator.metric("lowtide_planner_last_success_timestamp_seconds")
    wait_for(lambda: operator.metric("lowtide_planner_last_success_timestamp_seconds") > last)


def test_a_solver_that_drags_holds_up_neither_new_jobs_nor_starts(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    operator = start_operator(config(cleaner_in(tmp_path, "north"), timeLimit="1h"))
    replans(operator, 1)
    signal_solver(operator, signal.SIGSTOP)

    cluster.api.create(batchjob("patient"))
    cluster.api.create(batchjob("urgent", deadline="1m"))

    planned = reaches(cluster, "patient", "Planned")
    reaches(cluster, "urgent", "Succeeded")
    assert (planned["explanation"]["reason"], operator.get("/healthz").status_code) == ("CleanerLater", 200)
    signal_solver(operator, signal.SIGCONT)
    replans(operator)
    assert status(cluster, "patient") == planned


def test_with_no_plan_at_all_a_job_still_starts_by_its_last_safe_start(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    (tmp_path / "sitecustomize.py").write_text("import sys, time\nif 'solver' in sys.orig_argv[-1]: time.sleep(600)")
    start_operator(config(cleaner_in(tmp_path, "north"), timeLimit="5s"), env={"PYTHONPATH": str(tmp_path)})

    cluster.api.create(batchjob("urgent", priority="high"))

    assert reaches(cluster, "urgent", "Succeeded")["explanation"]["reason"] == "LatestStart"


def test_it_works_where_its_own_namespace_is_missing(cluster, start_operator, tmp_path):
    cluster.add_nodes("north")
    start_operator(config(steady(tmp_path, "north")), kubeconfig=cluster.kubeconfig, flags=["--namespace", "absent"])
    cluster.api.create(batchjob("anyway"))
    reaches(cluster, "anyway", "Succeeded")


def submit(cluster, name, rng):
    """One job of a random kind. Returns its number of tasks."""
    spec = job_spec(rng.choice([1, 2]), runtime=f"{rng.randint(1, 4)}s")
    said = {"home": "south", "duration": "5s", "regions": rng.choice(["", "*"]), "deadline": f"{rng.randint(10, 60)}s"}
    if rng.random() < 0.15:
        cluster.api.create(job(name, spec, **said))
        return 1
    tasks, fleeting = rng.choice([1, 1, 1, 3]), {"ttlSecondsAfterFinished": 0} if rng.random() < 0.4 else {}
    cluster.api.create(batchjob(name, spec | fleeting, tasks=tasks, **said))
    return tasks


@pytest.mark.early
@pytest.mark.parametrize("seed", SEEDS)
def test_every_task_runs_exactly_once_whatever_fails(cluster, start_operator, tmp_path, seed):
    rng, tasks = random.Random(seed), 0
    waves = [(seconds, DIRTY if seconds % 40 else CLEAN) for seconds in range(0, 600, 20)]
    settings = config(
        region(tmp_path, "north", *waves), steady(tmp_path, "south", 200), operator={"leaseDuration": "5s"}
    )
    settings["regions"][0]["carbon"]["refresh"] = "5s"
    for name in ("north", "south"):
        cluster.add_nodes(name, 2)
    with FaultyProxy(cluster, seed) as proxy, jobs_seen(cluster) as seen:
        operators = [start_operator(settings, kubeconfig=proxy.kubeconfig(tmp_path / "kubeconfig")) for _ in range(2)]
        proxy.rate = 0.05
        faults = ["kill", "freeze", "solver"] * (ROUNDS // 3 - 1) + ["apiserver", "apiserver", "feed"]
        rng.shuffle(faults)
        for number, fault in enumerate(faults):
            tasks += sum(submit(cluster, f"job-{number}-{i}", rng) for i in range(JOBS_PER_ROUND))
            leader = wait_for(lambda: next((one for one in operators if leads(one) and one.ready()), None), "a leader")
            time.sleep(rng.uniform(0, 2))
            inflict(fault, leader, cluster, rng, feed=tmp_path / "north.csv")

        wait_for(lambda: time.sleep(1) or total(operators, "lowtide_tasks_finished_total") >= tasks, timeout=600)
        proxy.rate = 0
        wait_for(lambda: not any(one["metadata"].get("finalizers") for one in cluster.api.all("Job")))
        wait_for(lambda: total(operators, "lowtide_tasks_finished_total") == tasks, "each task to be counted once")
        emitted = wait_for(lambda: total(operators, "lowtide_carbon_emitted_grams_total"))

    assert Counter(map(len, seen.values())) == {1: tasks}
    assert {pod["status"]["phase"] for pod in cluster.api.all("Pod")} == {"Succeeded"}
    statuses = [one["status"] for one in cluster.api.all("BatchJob")]
    statuses += [status(cluster, one["metadata"]["name"], kind="Job") for one in cluster.api.all("Job")]
    assert {one["phase"] for one in statuses if one} == {"Succeeded"}  # none may retry, so no pod was killed
    assert emitted == pytest.approx(sum(one["carbon"]["grams"] for one in statuses if one), rel=1e-5)
    assert set(proxy.injected) == {*FAULTS, "expired watch"}
    assert not any("Traceback" in one.log for one in operators)


@pytest.mark.cluster
@pytest.mark.late
def test_under_kueue_every_job_runs_once_and_in_its_region_whatever_fails(empty_cluster, tmp_path):
    cluster, rng, submitted = empty_cluster, random.Random(SEEDS[0]), {}
    waves = [(seconds, DIRTY if seconds % 40 else CLEAN) for seconds in range(0, 900, 20)]
    settings = config(
        region(tmp_path, "north", *waves), steady(tmp_path, "south", 200), operator={"leaseDuration": "5s"}
    )
    for name in ("north", "south"):
        cluster.add_nodes(name, 2)
    cluster.install()
    with run_kueue(cluster, ["batch/job"]) as kueue, FaultyProxy(cluster, SEEDS[0]) as proxy, ExitStack() as running:
        access = proxy.kubeconfig(tmp_path / "kubeconfig")
        operators = [
            running.enter_context(Operator(cluster, settings, tmp_path / name, kubeconfig=access)) for name in "ab"
        ]
        add_queue(cluster, "plain", {"any": 6})
        add_queue(cluster, "regional", {"south": 4, "north": 4})
        proxy.rate = 0.1
        faults = ["kill", "freeze", "kueue"] * 2 + ["solver", "apiserver"]
        rng.shuffle(faults)
        for number, fault in enumerate(faults):
            submitted |= dict(submit_to_kueue(cluster, f"job-{number}-{i}", rng) for i in range(JOBS_PER_ROUND // 2))
            leader = wait_for(lambda: next((one for one in operators if leads(one) and one.ready()), None), "a leader")
            time.sleep(rng.uniform(0, 2))
            if fault == "kueue":
                kueue.kill()
                kueue.start()
                kueue.wait_ready()
            else:
                inflict(fault, leader, cluster, rng, feed=None)
                cluster.recover()

        wait_for(lambda: time.sleep(1) or all(holds(one, "Complete") for one in cluster.api.all("Job")), timeout=600)
        proxy.rate = 0
        planned = {name: shows(cluster, name, phase="Succeeded") for name, opted_in in submitted.items() if opted_in}
        wait_for(lambda: total(operators, "lowtide_tasks_finished_total") == len(planned), "each to be counted once")
        emitted = wait_for(lambda: total(operators, "lowtide_carbon_emitted_grams_total"))

    pods = {name: pods_of(cluster, name) for name in submitted}
    assert {name: len(found) for name, found in pods.items()} == dict.fromkeys(submitted, 1)
    assert {one["status"].get("failed", 0) for one in cluster.api.all("Job")} == {0}  # no pod was stopped
    for name, status_ in planned.items():
        assert region_of(cluster, pods[name][0]) == status_["region"] in status_["terms"]["regions"]
    assert emitted == pytest.approx(sum(one["carbon"]["grams"] for one in planned.values()), rel=1e-5)
    assert set(proxy.injected) >= set(FAULTS)
    assert not any("Traceback" in one.log for one in operators)


def submit_to_kueue(cluster, name, rng):
    """Returns its name, and whether it has opted in."""
    opted_in, spec = rng.random() < 0.75, job_spec(rng.choice([1, 2]), runtime=f"{rng.randint(1, 4)}s")
    said = {"home": "north", "duration": "5s", "regions": rng.choice(["", "*"]), "deadline": f"{rng.randint(10, 60)}s"}
    cluster.api.create(queued_job(name, spec, queue=rng.choice(["plain", "regional"]), managed=opted_in, **said))
    return name, opted_in


def inflict(fault, leader, cluster, rng, feed):
    if fault == "kill":
        leader.kill()
        leader.start()
    elif fault == "freeze":
        leader.freeze()
        time.sleep(rng.uniform(1, 10))
        leader.thaw()
    elif fault == "solver":
        signal_solver(leader)
    elif fault == "apiserver":
        cluster.restart_apiserver()
    else:
        feed.write_text("".join(feed.read_text().splitlines(keepends=True)[:3]))
