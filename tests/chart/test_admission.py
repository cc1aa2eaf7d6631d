"""The admission policies, on a real API server."""

import json
import random
import re
import time
from contextlib import suppress

import pytest

from lowtide.model.annotations import PREFIX, RULES, Annotations
from lowtide.model.errors import FieldError
from lowtide.model.units import format_time
from lowtide_operator.api.names import STATUS_ANNOTATION
from lowtide_operator.integrations import parents
from tests.cluster import ApiError, Cluster, batchjob, job, job_spec, mutating_policy_api, wait_for
from tests.cluster.controllers import install_crds
from tests.cluster.kinds import BUILDERS, is_suspended
from tests.cluster.objects import GATE, heartbeat, pod

pytestmark = pytest.mark.cluster

CAN_SUSPEND = mutating_policy_api() is not None

SAMPLES = [
    *("cpu=8", "cpu=500m, memory=1.5Gi,nvidia.com/gpu=1", "cpu=0", "gpu=1", "cpu=8,"),
    *(
        "",
        " ",
        "0",
        "0.0",
        "-1",
        "+1",
        "32",
        " 32\n",
        "0.5",
        ".5",
        "5.",
        "1e3",
        "1_000",
        "1,5",
        "inf",
        "nan",
        "٣",
        "lots",
    ),
    *(
        "4h",
        "4H",
        "0h",
        "90m",
        "1h30m",
        "1.5h",
        "2 days",
        "1h, 30min",
        "PT2H",
        "P1DT2H",
        "01:30:00",
        "2-12:00:00",
        "1:30",
    ),
    *("1ſ", "1wee\u212a", "4h\n\n", "4h\r", "\u00a04h", "1" * 64, "1" * 65, "low", "LOW", "very low", "9lives", "low!"),
    *("2026-03-01T02:00:00Z", "2026-03-01 02:00+01:00", "2026-03-01T02:00:00", "2026-03-01", "2026-13-01T02:00:00Z"),
    *("2028-02-29T00:00:00Z", "2026-02-29T00:00:00Z", "2026-04-31T00:00:00Z", "2026-03-01t02:00:00.123z"),
    *(
        "europe-west3",
        "europe-*",
        "*",
        "a, b,c",
        "[!a]*",
        "a;b",
        "-a",
        "é",
        "a," * 2048,
        "a," * 2049,
        "true",
        "True",
        "no",
    ),
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A cluster with the default chart. `old` objects were stored, with a bad annotation, before the policy was."""
    with Cluster(tmp_path_factory.mktemp("guarded")) as cluster:
        cluster.install({"admission": {"validateAnnotations": False}})
        for old in (batchjob("old", volume="lots"), job("old", volume="lots"), cronjob("old", volume="lots")):
            cluster.api.create(old)
        cluster.install()
        wait_for(lambda: refusal(cluster.api, batchjob("probe", volume="lots")), "the policy")
        cluster.api.create(heartbeat())
        wait_for(lambda: suspends(cluster) == CAN_SUSPEND, "the mutating policy")
        yield cluster


def cronjob(name, **options):
    made = job(name, **options)
    metadata = {key: made["metadata"][key] for key in ("labels", "annotations")}
    spec = {"schedule": "0 0 1 1 *", "jobTemplate": {"metadata": metadata, "spec": made["spec"]}}
    return {"apiVersion": "batch/v1", "kind": "CronJob", "metadata": {"name": name}, "spec": spec}


def unsuspended(labels=None, **spec):
    made = job("plain", job_spec() | {"suspend": False} | spec)
    made["metadata"]["labels"] |= labels or {}
    return made


def suspends(cluster):
    return cluster.api.create(unsuspended(), dry_run=True)["spec"]["suspend"]


def refusal(api, obj):
    try:
        api.create(obj, dry_run=True)
    except ApiError as error:
        return str(error)
    return None


def parser_refusal(name, text):
    try:
        Annotations.read({PREFIX + name: text})
    except FieldError as error:
        return str(error)
    return None


def near_misses(name, count):
    """Accepted samples, each with one character added, dropped or replaced."""
    chance = random.Random(name)
    accepted = [text for text in SAMPLES if not parser_refusal(name, text)]
    for text in chance.choices(accepted, k=count):
        at = chance.randrange(len(text) + 1)
        yield text[:at] + chance.choice(["", *"0139 \n.,:-+*TZhmsdp"]) + text[at + chance.randrange(2) :]


@pytest.mark.parametrize("name", RULES)
def test_the_policy_refuses_just_what_the_parser_does_in_its_words(guarded, name):
    verdicts = set()
    for text in [*SAMPLES, *near_misses(name, 100)]:
        by_policy, by_parser = refusal(guarded.api, batchjob("new", **{name: text})), parser_refusal(name, text)
        assert bool(by_policy) == bool(by_parser), (text, by_policy, by_parser)
        assert not by_policy or by_parser.startswith(by_policy.partition("denied request: ")[2] + ", not ")
        verdicts.add(bool(by_policy))
    assert verdicts == {True, False}


@pytest.mark.parametrize("make", [job, cronjob])
def test_jobs_and_cronjobs_are_checked_only_if_they_opt_in(guarded, make):
    assert "lowtide.dev/deadline: must be" in refusal(guarded.api, make("new", deadline="soon"))
    assert refusal(guarded.api, make("new", deadline="12h")) is None
    assert refusal(guarded.api, make("new")) is None
    assert refusal(guarded.api, make("new", managed=False, deadline="soon")) is None


def test_a_templates_annotation_is_checked_unless_the_batchjob_overrides_it(guarded):
    for own, refused in (({}, True), ({"volume": "3"}, False)):
        obj = batchjob("new", **own)
        obj["spec"]["template"]["metadata"] = {"annotations": {"lowtide.dev/volume": "lots"}}
        assert bool(refusal(guarded.api, obj)) is refused


def test_an_unknown_annotation_gets_a_warning(guarded):
    def warnings(**annotations):
        body = batchjob("new", **annotations)
        response = guarded.api.http.post(
            "/apis/lowtide.dev/v1alpha1/namespaces/default/batchjobs?dryRun=All", json=body
        )
        return response.raise_for_status().headers.get("warning", "")

    assert re.search("unknown annotation lowtide.dev/dedline; .* deadline", wait_for(lambda: warnings(dedline="1h")))
    assert warnings(deadline="1h") == ""


@pytest.mark.parametrize("kind", ["BatchJob", "Job"])
def test_a_stored_bad_annotation_blocks_neither_the_operator_nor_its_correction(guarded, kind):
    operator = guarded.api_for()
    operator.patch(kind, "old", {"metadata": {"finalizers": ["lowtide.dev/outcome"]}})
    operator.patch(kind, "old", {"metadata": {"finalizers": None, "annotations": {"lowtide.dev/release": "true"}}})
    with pytest.raises(ApiError, match="volume: must be"):
        guarded.api.patch(kind, "old", {"metadata": {"annotations": {"lowtide.dev/volume": "more"}}})
    guarded.api.patch(kind, "old", {"metadata": {"annotations": {"lowtide.dev/volume": "3"}}})


def test_a_stored_cronjob_with_a_bad_annotation_still_makes_its_jobs(guarded):
    guarded.api.patch("CronJob", "old", {"spec": {"suspend": True}})
    guarded.kubectl("create", "job", "from-old", "--from=cronjob/old")
    assert guarded.api.get("Job", "from-old")["metadata"]["annotations"]["lowtide.dev/volume"] == "lots"


def test_opting_in_later_is_checked(guarded):
    guarded.api.create(job("late", managed=False, volume="lots"))
    with pytest.raises(ApiError, match="volume: must be"):
        guarded.api.patch("Job", "late", {"metadata": {"labels": {"lowtide.dev/managed": "true"}}})


def test_writing_a_batchjobs_spec_needs_the_right_to_create_jobs_there(guarded):
    guarded.add_namespace("team")
    guarded.kubectl(
        "create", "clusterrolebinding", "ours", "--clusterrole=lowtide-edit", "--serviceaccount=team:default"
    )
    guarded.kubectl("-n", "team", "create", "rolebinding", "all", "--clusterrole=edit", "--serviceaccount=team:default")
    user = guarded.api_for("default", "team")
    wait_for(lambda: not refusal(user, batchjob("new", namespace="team")), "the user's rights")
    assert "the right to create Jobs" in refusal(user, batchjob("new", namespace="default"))

    guarded.api.create(batchjob("theirs"))
    with pytest.raises(ApiError, match="the right to create Jobs"):
        user.patch("BatchJob", "theirs", {"spec": {"tasks": 2}})
    user.patch("BatchJob", "theirs", {"metadata": {"labels": {"seen": "yes"}}})


@pytest.mark.parametrize(
    ("obj", "suspended"),
    [
        pytest.param(unsuspended(), True, id="opted-in"),
        pytest.param(unsuspended(suspend=None), True, id="suspend-left-out"),
        pytest.param(unsuspended({"lowtide.dev/managed": "false"}), False, id="opted-out"),
        pytest.param(job("plain", managed=False), False, id="no-label"),
        pytest.param(unsuspended({"kueue.x-k8s.io/queue-name": "main"}), False, id="kueue"),
        pytest.param(unsuspended({"lowtide.dev/batchjob": "etl"}), False, id="our-own-child"),
        pytest.param(unsuspended(managedBy="example.com/other"), False, id="another-controller"),
    ],
)
def test_only_new_jobs_that_lowtide_will_resume_are_suspended(guarded, obj, suspended):
    assert guarded.api.create(obj, dry_run=True)["spec"]["suspend"] is (suspended and CAN_SUSPEND)


def test_jobs_are_suspended_only_while_the_heartbeat_is_valid(guarded):
    guarded.api.apply(heartbeat(format_time(time.time() + 3)))
    wait_for(lambda: not suspends(guarded), "the heartbeat to lapse with no write to it")
    guarded.api.apply(heartbeat())
    wait_for(lambda: suspends(guarded) == CAN_SUSPEND)
    guarded.api.delete("Heartbeat", "lowtide")
    wait_for(lambda: not suspends(guarded))
    guarded.api.create(heartbeat())
    wait_for(lambda: suspends(guarded) == CAN_SUSPEND)


def gates(cluster, obj):
    return [gate["name"] for gate in cluster.api.create(obj, dry_run=True)["spec"].get("schedulingGates", ())]


def owned(obj, kind):
    owner = {"apiVersion": "example.org/v1", "kind": kind, "name": "parent", "uid": "1", "controller": True}
    return obj | {"metadata": obj["metadata"] | {"ownerReferences": [owner]}}


def test_a_pod_is_gated_once_and_only_where_it_can_be(guarded):
    ours = [GATE] * CAN_SUSPEND
    guarded.api.apply(heartbeat(kinds=["Pod"]))
    wait_for(lambda: gates(guarded, pod("new", gates=())) == ours)
    assert gates(guarded, pod("new", gates=["example.org/other"])) == ["example.org/other", *ours]
    assert gates(guarded, pod("new")) == [GATE]
    bound, repeating, plain = (pod("new", gates=()) for _ in range(3))
    bound["spec"]["nodeName"] = "somewhere"
    repeating["spec"]["containers"][0]["env"] = [{"name": "A", "value": "1"}] * 2
    plain["metadata"]["labels"] = {}
    assert [gates(guarded, one) for one in (bound, repeating, plain)] == [[], ours, []]


def test_the_policies_hold_just_the_children_that_the_operator_may_plan(guarded):
    kinds = [*parents.WHOLES, *parents.SERVICES, "Workflow", "TaskRun", "CronJob"]
    pods = [owned(pod("new", gates=()), kind) for kind in [*kinds, "CloneSet"]]
    pods[-1]["spec"]["restartPolicy"] = "Always"
    for label in ("queue-name", "managed", "podset"):
        pods.append(pod("new", gates=()))
        pods[-1]["metadata"]["labels"][f"kueue.x-k8s.io/{label}"] = "true"
    pods.append(pod("new", gates=()))
    pods[-1]["metadata"]["labels"]["sparkoperator.k8s.io/app-name"] = "pi"
    guarded.api.apply(heartbeat(kinds=["Pod"]))
    wait_for(lambda: bool(gates(guarded, pod("new", gates=()))) == CAN_SUSPEND)

    assert [bool(gates(guarded, one)) for one in pods] == [
        CAN_SUSPEND and not parents.pod_exemption(one) for one in pods
    ]
    for child in (owned(unsuspended(), kind) for kind in kinds):
        held = guarded.api.create(child, dry_run=True)["spec"]["suspend"]
        assert held == (CAN_SUSPEND and not parents.exemption(child))


def test_pods_are_gated_only_while_the_operator_is_at_work_on_them(guarded):
    for idle in (heartbeat(format_time(time.time() - 1), kinds=["Pod"]), heartbeat(kinds=["Job"])):
        guarded.api.apply(idle)
        wait_for(lambda: not gates(guarded, pod("new", gates=())), "the gating to stop")
        guarded.api.apply(heartbeat(kinds=["Pod"]))
        wait_for(lambda: bool(gates(guarded, pod("new", gates=()))) == suspends(guarded) == CAN_SUSPEND)


def as_written(kind, **spec):
    """Opted in, and with no word of suspension."""
    obj = BUILDERS[kind]("new")
    return obj | {
        "spec": {key: value for key, value in obj["spec"].items() if key not in ("suspend", "runPolicy")} | spec
    }


def is_held(cluster, obj):
    """The API server takes a moment to learn the schema of a new kind, and says so."""

    def admitted():
        with suppress(ApiError):
            return cluster.api.create(obj, dry_run=True)

    return is_suspended(wait_for(admitted, "an answer"))


KUEUE = "kueue.x-k8s.io/multikueue"
SAFE = {"PyTorchJob": [{"runPolicy": {"backoffLimit": 1}}]}
UNSAFE = {
    "JobSet": [{"managedBy": KUEUE}],
    "RayJob": [{"managedBy": KUEUE}, {"shutdownAfterJobFinishes": False}, {"clusterSelector": {"a": "b"}}],
    "TrainJob": [{"managedBy": KUEUE}],
    "PyTorchJob": [{"runPolicy": {"managedBy": KUEUE}}],
    "SparkApplication": [],
    "Workflow": [{"activeDeadlineSeconds": 60}],
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_another_kind_is_checked_and_is_suspended_where_that_is_safe_and_the_operator_watches_it(guarded, kind):
    install_crds(guarded, kind)
    guarded.api.apply(heartbeat(kinds=[kind]))

    wait_for(lambda: is_held(guarded, as_written(kind)) == CAN_SUSPEND)
    assert all(is_held(guarded, as_written(kind, **spec)) == CAN_SUSPEND for spec in SAFE.get(kind, ()))
    assert not any(is_held(guarded, as_written(kind, **spec)) for spec in UNSAFE[kind])
    assert "lowtide.dev/deadline: must be" in refusal(guarded.api, BUILDERS[kind]("new", deadline="soon"))
    guarded.api.apply(heartbeat())
    wait_for(lambda: not is_held(guarded, as_written(kind)))


def test_a_resumed_job_stays_resumed(guarded):
    guarded.api.create(job("resumed"))
    assert guarded.api_for().patch("Job", "resumed", {"spec": {"suspend": False}})["spec"]["suspend"] is False


@pytest.mark.parametrize("make", [job, pod])
def test_only_lowtide_may_edit_a_status_in_an_annotation(guarded, make):
    guarded.kubectl("create", "serviceaccount", name := f"owner-of-{make.__name__}")
    guarded.kubectl("create", "rolebinding", name, "--clusterrole=edit", f"--serviceaccount=default:{name}")
    owner, stored = guarded.api_for(name, "default"), guarded.api.create(make("edited"))
    uid = stored["metadata"]["uid"]

    def write(api, text, **metadata):
        api.patch(stored["kind"], "edited", {"metadata": {"annotations": {STATUS_ANNOTATION: text}, **metadata}})
        return True

    write(guarded.api_for(), genuine := json.dumps({"uid": uid}))
    wait_for(lambda: write(owner, genuine, labels={"lowtide.dev/managed": None}), "the owner's rights")
    for text in (json.dumps({"uid": uid, "phase": "Succeeded"}), genuine.replace("-", "\\u002d")):
        with pytest.raises(ApiError, match="is written by lowtide alone"):
            write(owner, text)
    write(owner, json.dumps({"uid": "that of the object which was exported"}))
    write(owner, None)


@pytest.mark.parametrize(
    "name", ["lowtide-status", "lowtide-annotations", "lowtide-unknown-annotations", "lowtide-access"]
)
def test_the_api_server_finds_no_type_error(guarded, name):
    def checked():
        policy = guarded.api.get("ValidatingAdmissionPolicy", name)
        return policy["status"]["observedGeneration"] == policy["metadata"]["generation"] and policy["status"]

    assert wait_for(checked)["typeChecking"] == {}
