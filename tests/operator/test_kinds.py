"""The operator and the plugin with other projects' kinds, with stand-ins for their controllers."""

import json
import time

import pytest

from lowtide.model.units import format_time
from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.kube.client import Client
from lowtide_operator.kube.connect import connect
from tests.cluster import job, wait_for
from tests.cluster.controllers import install_crds, remove_crds
from tests.cluster.kinds import (
    BUILDERS,
    SSD,
    group,
    is_suspended,
    jobset,
    play_end,
    play_start,
    rayjob,
    runtime,
    serving,
    template,
    trainjob,
    workflow,
)
from tests.operator.scenes import (
    DIRTY,
    annotate,
    cleaner_in,
    condition,
    config,
    event,
    reaches,
    region_of,
    replans,
    status,
    steady,
)

NAMES = {kind: kind.lower() for kind in BUILDERS}
"""Each has its own, as it would have to with the real controllers."""


@pytest.fixture
def served(cluster):
    with serving(cluster, *BUILDERS):
        yield cluster


def plugin(cluster, *arguments):
    result = cluster.run("kubectl", "lowtide", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def let_go(cluster, kind, name):
    """Why it was resumed as it is."""
    why = wait_for(lambda: condition(status(cluster, name, kind=kind), "Managed"), f"{name} to be let go")
    assert (why["reason"], is_suspended(cluster.api.get(kind, name))) == ("CannotPlan", False)
    return why["message"]


def foreign_cpus(cluster, region):
    """What other people's pods take of its 64, by its curve's account."""
    return 64 - cluster.api.get("CapacityCurve", region)["status"]["room"]["cpu"][0]


def test_each_kind_is_moved_followed_billed_and_learnt_from(served, start_operator, tmp_path):
    served.add_nodes("north", capacity={"cpu": 64}, labels=SSD)
    served.add_nodes("south", capacity={"cpu": 800}, labels=SSD)
    regions = steady(tmp_path, "north", cpu=None), steady(tmp_path, "south", DIRTY, cpu=None)
    operator = start_operator(config(*regions))
    for kind, name in NAMES.items():
        served.api.create(BUILDERS[kind](name, home="south", regions="*", duration="1m"))

    pods = {kind: play_start(served, kind, name) for kind, name in NAMES.items()}

    assert {region_of(served, pod) for each in pods.values() for pod in each} == {"north"}
    for kind, name in NAMES.items():
        wait_for(
            lambda kind=kind, name=name: (
                condition(status(served, name, kind=kind), "PodsRunning")["reason"] == "Running"
            )
        )
        assert status(served, name, kind=kind)["terms"]["requests"]["cpu"] == 6
    served.api.create(
        {**template(1, nodeName=pods["JobSet"][0]["spec"]["nodeName"]), "kind": "Pod", "metadata": {"name": "other"}}
    )
    wait_for(lambda: foreign_cpus(served, "north"), "the one pod that is not ours to count")
    assert foreign_cpus(served, "north") <= 1

    for kind, name in NAMES.items():
        play_end(served, kind, name, pods[kind], fails=kind == "Workflow")
    for kind, name in NAMES.items():
        ended = reaches(served, name, "Failed" if kind == "Workflow" else "Succeeded", kind=kind)
        assert (ended["region"], ended["carbon"]["savedGrams"] > 0) == ("north", True)
        assert event(served, name, "Started")["involvedObject"]["kind"] == kind
    wait_for(lambda: operator.metric("lowtide_tasks_finished_total") == len(NAMES))
    for kind, name in NAMES.items():
        served.api.create(BUILDERS[kind](f"{name}-2", duration="1m"))
    for kind, name in NAMES.items():
        assert reaches(served, f"{name}-2", "Running", kind=kind)["terms"]["runTime"]["runs"] >= 1
    assert "Traceback" not in operator.log


def test_the_plugin_shows_releases_rescues_and_hands_over_each_kind(served, start_operator, tmp_path):
    served.add_nodes("north", labels=SSD, capacity={"cpu": 400})
    served.add_nodes("south", labels=SSD)
    regions = cleaner_in(tmp_path, "north", cpu=400), steady(tmp_path, "south", DIRTY)
    operator = start_operator(config(*regions, defaults={"home": "north"}, operator={"leaseDuration": "6s"}))
    for kind, name in NAMES.items():
        for fate in ("released", "left"):
            served.api.create(BUILDERS[kind](f"{name}-{fate}", duration="1m"))
    for kind, name in NAMES.items():
        for fate in ("released", "left"):
            assert reaches(served, f"{name}-{fate}", "Planned", kind=kind)["plannedStart"] > format_time(time.time())

    shown = plugin(served, "status")
    assert all(f"{name}/{name}-left" in shown for name in NAMES.values())
    assert "CleanerLater" in plugin(served, "explain", "workflows.argoproj.io/workflow-left", "-o", "json")
    released = plugin(served, "release", "--timeout=90s", *(f"{name}-released" for name in NAMES.values()))
    assert released.count("released, and started in north") == len(NAMES)

    operator.kill()
    served.api.delete("Heartbeat", "lowtide")
    for kind, name in NAMES.items():
        served.api.create(BUILDERS[kind](f"{name}-unplanned", home="north"))
    watchdog = f"--kubeconfig={served.kubeconfig_for()}"
    assert plugin(served, "rescue", watchdog).count("-unplanned in default released") == len(NAMES)
    assert all(is_suspended(served.api.get(kind, f"{name}-left")) for kind, name in NAMES.items())
    assert plugin(served, "uninstall", "--yes").count("-left in default released") == len(NAMES)
    for kind, name in NAMES.items():
        for fate in ("unplanned", "left"):
            stored = served.api.get(kind, f"{name}-{fate}")
            assert (is_suspended(stored), '"north"' in json.dumps(stored["spec"])) == (False, True)


def test_a_dry_run_starts_each_kind_at_once_and_says_what_it_would_have_done(served, start_operator, tmp_path):
    served.add_nodes("north", labels=SSD)
    start_operator(config(cleaner_in(tmp_path, "north")), flags=["--dry-run"])
    specs = {kind: served.api.create(BUILDERS[kind](name, duration="1m"))["spec"] for kind, name in NAMES.items()}

    for kind, name in NAMES.items():
        trial = wait_for(lambda kind=kind, name=name: status(served, name, kind=kind)["tasks"][0]["trial"])
        assert trial["savedGrams"] > 0
        resumed = json.dumps(specs[kind]).replace('"suspend": true', '"suspend": false')
        assert served.api.get(kind, name)["spec"] == json.loads(resumed)


def test_the_examples_are_valid_and_can_be_planned(served):
    served.api.apply(runtime() | {"metadata": {"name": "torch-distributed"}})
    client = Client(connect(served.kubeconfig_for()).configuration)

    served.kubectl("apply", "-f", "examples/kinds")

    for kind in BUILDERS:
        integration = INTEGRATIONS[kind]
        (example,) = map(integration.read, client.list(integration.kind, labelSelector=integration.selector))
        described = integration.describe(integration.completed(client, example), None)
        assert example.is_held
        assert described.submit + described.duration < described.deadline


def test_what_must_not_wait_is_let_go_and_what_is_anothers_is_left(served, start_operator, tmp_path):
    served.add_nodes("north", labels=SSD)
    operator = start_operator(config(cleaner_in(tmp_path, "north")))

    def create(obj, **spec):
        served.api.create(obj | {"spec": obj["spec"] | spec})

    create(rayjob("lingers"), shutdownAfterJobFinishes=False)
    create(rayjob("borrows"), clusterSelector={"ray.io/cluster": "shared"})
    create(trainjob("lost"), runtimeRef={"name": "absent"})
    create(workflow("timed", duration="1m"), activeDeadlineSeconds=600)
    create(workflow("sizeless", requests=None))
    create(workflow("garbled") | {"status": {"nodes": 3, "startedAt": []}}, templates="none")
    create(jobset("remote"), managedBy="kueue.x-k8s.io/multikueue")
    queued = jobset("queued")
    queued["metadata"]["labels"]["kueue.x-k8s.io/queue-name"] = "main"
    create(queued)
    create(workflow("stopped", duration="1m"))
    create(
        jobset(
            "claims",
            group(
                "all",
                template(
                    containers=[
                        {
                            **template()["spec"]["containers"][0],
                            "volumeMounts": [{"name": "claim", "mountPath": "/data"}],
                        }
                    ]
                ),
            ),
            duration="1m",
        )
    )

    assert "spec.shutdownAfterJobFinishes" in let_go(served, "RayJob", "lingers")
    assert "spec.clusterSelector" in let_go(served, "RayJob", "borrows")
    assert "no ClusterTrainingRuntime 'absent'" in let_go(served, "TrainJob", "lost")
    assert reaches(served, "timed", "Running", kind="Workflow")["terms"]
    assert "lowtide.dev/requests" in let_go(served, "Workflow", "sizeless")
    assert "spec.templates" in let_go(served, "Workflow", "garbled")
    reaches(served, "claims", "Planned", kind="JobSet")  # its controller adds the volume that it mounts
    reaches(served, "stopped", "Planned", kind="Workflow")
    served.api.patch("Workflow", "stopped", {"spec": {"shutdown": "Terminate"}})
    wait_for(lambda: not is_suspended(served.api.get("Workflow", "stopped")), "Argo to be given the chance to stop it")
    for name in ("remote", "queued"):
        assert (is_suspended(served.api.get("JobSet", name)), status(served, name, kind="JobSet")) == (True, {})
    assert "Traceback" not in operator.log


def past_run(name, cpus, ago):
    """A run of ten minutes that Argo has finished without lowtide."""
    began = time.time() // 1 - ago
    obj = workflow(name, requests=None)
    obj["metadata"]["labels"] = {"workflows.argoproj.io/phase": "Succeeded"}
    times = {"startedAt": format_time(began), "finishedAt": format_time(began + 600)}
    return obj | {"status": {"phase": "Succeeded", "resourcesDuration": {"cpu": cpus * 600}, **times}}


def test_a_workflow_takes_after_its_past_runs_and_its_template_and_schedule_are_respected(
    cluster, start_operator, tmp_path
):
    cluster.add_nodes("north", labels=SSD)
    cluster.add_nodes("south", labels=SSD)
    with serving(cluster, "Workflow", "CronWorkflow"):
        start_operator(config(cleaner_in(tmp_path, "north"), steady(tmp_path, "south", DIRTY)))
        for day, cpus in enumerate([4, 5, 3, 3, 3, 20], 1):
            cluster.api.create(past_run(f"etl-{day}", cpus, ago=day * 86400))
        cluster.api.create(past_run("other", 30, ago=1000))
        cluster.api.create(workflow("etl-7", requests=None))
        derived = workflow("derived", home="north", regions="*", duration="1m")
        cluster.api.create(derived | {"spec": {"suspend": True, "workflowTemplateRef": {"name": "shared"}}})
        spec = {
            "schedules": ["0 0 1 1 *", "* * * * *"],
            "concurrencyPolicy": "Replace",
            "workflowSpec": {"suspend": True},
        }
        spec["workflowMetadata"] = {"labels": derived["metadata"]["labels"]}
        cron = cluster.api.create({**derived, "kind": "CronWorkflow", "metadata": {"name": "often"}, "spec": spec})
        scheduled = workflow("often-1", duration="1m")
        owner = {
            "apiVersion": cron["apiVersion"],
            "kind": "CronWorkflow",
            "name": "often",
            "uid": cron["metadata"]["uid"],
        }
        scheduled["metadata"]["ownerReferences"] = [owner]
        cluster.api.create(scheduled)

        terms = wait_for(lambda: status(cluster, "etl-7", kind="Workflow")["terms"])
        assert (terms["requests"]["cpu"], terms["runTime"]["runs"] >= 6) == (5, True)
        assert reaches(cluster, "often-1", "Running", kind="Workflow")["terms"]["nextRun"]
        assert condition(reaches(cluster, "derived", "Planned", kind="Workflow"), "Movable")["reason"] == "NoHome"
        annotate(cluster, "derived", "Workflow", release="true")
        reaches(cluster, "derived", "Running", kind="Workflow")
        assert cluster.api.get("Workflow", "derived")["spec"].keys() == {"suspend", "workflowTemplateRef"}

        cluster.api.create({**derived, "metadata": derived["metadata"] | {"name": "limited"}})
        reaches(cluster, "limited", "Planned", kind="Workflow")
        cluster.api.patch(
            "Workflow", "limited", {"status": {"storedWorkflowTemplateSpec": {"activeDeadlineSeconds": 60}}}
        )
        reaches(cluster, "limited", "Running", kind="Workflow")
        assert "cronworkflow/often in default no longer suspends" in plugin(cluster, "uninstall", "--yes")
        assert cluster.api.get("CronWorkflow", "often")["spec"]["workflowSpec"] == {"suspend": False}


def watched(cluster):
    return cluster.api.get("Heartbeat", "lowtide")["spec"]["kinds"]


def test_a_kind_is_planned_from_when_it_is_installed_until_it_is_removed(cluster, start_operator, tmp_path):
    cluster.add_nodes("north", labels=SSD)
    remove_crds(cluster, "Workflow")
    install_crds(cluster, "CronWorkflow")  # its group is served without it, as beside Argo CD
    operator = start_operator(config(cleaner_in(tmp_path, "north")))
    assert "Workflow" not in wait_for(lambda: watched(cluster))
    assert "does not serve workflows" in cluster.run("kubectl", "lowtide", "explain", "workflow/late").stderr

    for _ in range(2):
        install_crds(cluster, "Workflow")
        cluster.api.create(workflow("late", duration="1m"))
        reaches(cluster, "late", "Planned", kind="Workflow")
        wait_for(lambda: "Workflow" in watched(cluster))
        remove_crds(cluster, "Workflow")
        wait_for(lambda: "Workflow" not in watched(cluster) and not operator.metric("lowtide_jobs"))
    assert "Traceback" not in operator.log


def test_a_kind_that_is_forbidden_or_switched_off_holds_up_no_other(served, start_operator, tmp_path):
    served.add_nodes("north", labels=SSD)
    rules = served.api.get("ClusterRole", "lowtide")["rules"]
    served.api.patch("ClusterRole", "lowtide", {"rules": [one for one in rules if one["apiGroups"] != ["ray.io"]]})
    try:
        may_list = "auth", "can-i", "list", "rayjobs", "--as=system:serviceaccount:lowtide:lowtide"
        wait_for(lambda: served.run("kubectl", *may_list).stdout.strip() == "no")
        for obj in (rayjob("forbidden"), jobset("off"), workflow("on"), job("plain")):
            served.api.create(obj)
        operator = start_operator(config(steady(tmp_path, "north")), flags=["--without=jobset"])

        reaches(served, "on", "Running", kind="Workflow")
        reaches(served, "plain", "Succeeded", kind="Job")
        assert {"RayJob", "JobSet", "Workflow"} & {*wait_for(lambda: watched(served))} == {"Workflow"}
        limited = f"--kubeconfig={served.kubeconfig_for()}"
        assert "rayjobs are left out: there is no right to list them" in plugin(served, "status", limited)
        assert "workflow/on" in plugin(served, "explain", "on", limited)
    finally:
        served.api.patch("ClusterRole", "lowtide", {"rules": rules})
    reaches(served, "forbidden", "Running", kind="RayJob")
    replans(operator, 1)
    assert status(served, "off", kind="JobSet") == {}
