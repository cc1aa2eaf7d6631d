"""What is peculiar to the start of each of the other projects' kinds, on the real API server."""

from contextlib import contextmanager

import pytest

from lowtide_operator.integrations import INTEGRATIONS
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.connect import connect
from lowtide_operator.plugin.installation import Uncached
from lowtide_operator.state.workload import LOCAL
from tests.cluster import REGION_LABEL, wait_for
from tests.cluster.kinds import BUILDERS, group, is_suspended, jobset, serving, spark, template, trainjob
from tests.operator.test_integrations import NORTH, STARTING, read

SOUTH = {0: Steering("south", affinity=True)}
IN_NORTH = {REGION_LABEL: "north"}


@contextmanager
def holding(cluster, obj, after_write=lambda stored: None):
    """The integration of the object, which has been created."""
    kind = INTEGRATIONS[obj["kind"]]

    def wrote(_, stored):
        after_write(stored)
        return kind.read(stored)

    with serving(cluster, obj["kind"]):
        cluster.api.create(obj)
        yield kind({LOCAL: Uncached(Client(connect(cluster.kubeconfig_for()).configuration))}, wrote)


def started(cluster, obj, steering=NORTH):
    """Its spec after a start."""
    with holding(cluster, obj) as integration:
        integration.start(read(integration), STARTING, steering)
        return cluster.api.get(obj["kind"], obj["metadata"]["name"])["spec"]


@pytest.mark.parametrize("kind", ["TrainJob", "SparkApplication"])
@pytest.mark.parametrize("second_try", [SOUTH, {0: Steering()}])
def test_the_write_that_resumes_changes_nothing_else_and_a_crash_before_it_binds_to_no_region(
    cluster, kind, second_try
):
    writes = []

    def crash_once(stored):
        writes.append(stored)
        if len(writes) == 1:
            raise ApiError(0, "crashed")

    with holding(cluster, BUILDERS[kind]("work"), crash_once) as integration:
        before = read(integration)
        with pytest.raises(ApiError, match="crashed"):
            integration.start(before, STARTING, NORTH)
        after = read(integration)
        assert (after.is_held, after.source, after.status.tasks) == (True, before.source, [])

        integration.start(after, STARTING, second_try)

    first, steered, resumed = (one["spec"] for one in writes)
    assert ("north" in str(first), "north" in str(steered)) == (True, False)
    assert ("south" in str(steered)) == (second_try is SOUTH)
    assert (steered["suspend"], resumed) == (True, steered | {"suspend": False})
    assert "operator.lowtide.dev/unsteer" not in writes[-1]["metadata"]["annotations"]


def test_sparks_selector_goes_with_the_roles_or_with_the_whole_but_never_both(cluster):
    by_role = spark("work")
    by_role["spec"]["executor"]["nodeSelector"] = {"disk": "ssd"}

    def selectors(spec):
        return [part.get("nodeSelector") for part in (spec, spec["driver"], spec["executor"])]

    assert selectors(started(cluster, spark("work"))) == [IN_NORTH, None, None]
    assert selectors(started(cluster, by_role)) == [None, IN_NORTH, {"disk": "ssd", **IN_NORTH}]


def test_a_selector_neither_replaces_its_owners_region_nor_strands_pods_that_need_unlabelled_nodes(cluster):
    obj = jobset("work", group("own", template(nodeSelector={REGION_LABEL: "south"})), group("none", template(), 0))

    def selectors(spec):
        return [one["template"]["spec"]["template"]["spec"].get("nodeSelector") for one in spec["replicatedJobs"]]

    assert selectors(started(cluster, obj)) == [{REGION_LABEL: "south"}, IN_NORTH]
    assert selectors(started(cluster, obj, {0: Steering("north", affinity=True, avoid=("east",))}))[1] is None


def test_a_trainjob_keeps_the_patches_of_others(cluster):
    obj = trainjob("work")
    obj["spec"]["runtimePatches"] = [{"manager": "example.com/other"}]

    managers = [one["manager"] for one in started(cluster, obj)["runtimePatches"]]

    assert managers == ["example.com/other", "lowtide.dev/planner"]


@pytest.mark.parametrize(
    ("field", "selector"),
    [
        ("podTemplateOverrides", lambda one: one["spec"]["nodeSelector"]),
        ("podSpecOverrides", lambda one: one["nodeSelector"]),
    ],
)
def test_a_trainjob_of_an_earlier_release_is_steered_by_the_field_that_it_has(cluster, field, selector):
    """The CRD is that of 2.2, with the earlier field in the place of `runtimePatches`."""
    name, obj = "trainjobs.trainer.kubeflow.org", trainjob("work")

    def use(versions, kept):
        cluster.api.patch("CustomResourceDefinition", name, {"spec": {"versions": versions}})
        probe = obj | {"spec": obj["spec"] | {kept: [{"manager": "probe"}]}}
        wait_for(lambda: kept in cluster.api.create(probe, dry_run=True)["spec"], "the schema")

    with serving(cluster, "TrainJob"):
        current, earlier = (cluster.api.get("CustomResourceDefinition", name)["spec"]["versions"] for _ in range(2))
        fields = earlier[0]["schema"]["openAPIV3Schema"]["properties"]["spec"]["properties"]
        del fields["runtimePatches"]
        fields[field] = {"type": "array", "items": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        use(earlier, field)
        try:
            spec = started(cluster, obj)
        finally:
            use(current, "runtimePatches")

    (override,) = spec[field]
    assert (override["targetJobs"], selector(override)) == ([{"name": "node"}], IN_NORTH)
    assert not is_suspended({"spec": spec})
