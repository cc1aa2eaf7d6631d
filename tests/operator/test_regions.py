"""The pure decisions about regions, nodes and quotas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowtide.model.config import Config
from lowtide.model.schedule import Placement, Plan
from lowtide.model.series import Series
from lowtide.model.snapshot import Region, Running, Snapshot
from lowtide.model.task import Task
from lowtide.model.units import GIB, GPU, HOUR, parse_quantity
from lowtide_operator.decide.curves import Picture, Provenance, curve_of
from lowtide_operator.decide.dispatch import Cycle, Stock
from lowtide_operator.decide.geography import Geography
from lowtide_operator.decide.nodes import any_could_hold, needs_of, node_of
from lowtide_operator.decide.quotas import Held, Quota, admits, format_quantity, shares
from lowtide_operator.decide.stopgap import extended, place_beside
from tests.cluster import job_spec
from tests.cluster.objects import node


def task(team="a", cpu=1.0, duration=HOUR, name="job"):
    return Task(name, 0, team, 0, duration, {"cpu": cpu}, "normal", 2, 9 * HOUR, None, "north", ("north",))


def a_node(region="north", **spec):
    manifest = node(region, {GPU: 2})
    manifest["metadata"]["name"] = "one"
    manifest["metadata"]["labels"]["cores"] = "32"
    return node_of({**manifest, "spec": spec})


teams, millis = st.sampled_from("abc"), st.integers(1, 20_000)


@given(st.lists(st.tuples(teams, millis, st.booleans())), st.lists(st.tuples(teams, millis)), st.integers(0, 50_000))
def test_shares_cover_what_runs_and_sum_to_the_curve_less_what_runs_outside(running, coming, spare):
    held = [Held(task(team, size / 1000), "north", 0, under) for team, size, under in running]
    limit = {"cpu": (sum(size for _, size, _ in running) + spare) / 1000}

    split = shares(limit, held, [task(team, size / 1000) for team, size in coming], {"a", "b"})

    got = {team: round(share["cpu"] * 1000) for team, share in split.items()}
    assert sum(got.values()) == spare + sum(size for _, size, under in running if under)
    assert all(size >= sum(one for at, one, under in running if under and at == team) for team, size in got.items())


def test_spare_room_goes_to_those_about_to_start():
    split = shares({"cpu": 8, "ephemeral-storage": 1}, [Held(task("a", 2), "north", 0, True)], [task("b", 6)], "abc")
    assert split == {"a": {"cpu": 2}, "b": {"cpu": 6}, "c": {"cpu": 0}}


@pytest.mark.parametrize(
    ("hard", "enforced", "used", "expected"),
    [
        pytest.param("4", {"cpu": 4}, {"cpu": 2}, True, id="open"),
        pytest.param("4", {"cpu": 2}, {"cpu": 2}, False, id="raised, not yet enforced"),
        pytest.param("2", {"cpu": 4}, {"cpu": 2}, False, id="about to be lowered"),
        pytest.param("4", {"cpu": 4}, {"cpu": 3}, False, id="an ended pod is still counted"),
        pytest.param("4", {"cpu": 4}, {}, False, id="use not yet known"),
        pytest.param("4", {"cpu": 4, "memory": 9}, {"cpu": 0, "memory": 0}, False, id="limits what the pod leaves out"),
    ],
)
def test_a_start_waits_for_its_quota(hard, enforced, used, expected):
    quota = Quota({}, {"hard": {"requests.cpu": hard}}, enforced, used)
    assert admits(quota, {"cpu": 4}, {"cpu": 2}, ("cpu",)) is expected


@pytest.mark.parametrize(
    ("size", "text"), [(0, "0"), (1.5, "1500m"), (8, "8"), (16 * GIB, "16Gi"), (1e9, "1000000000")]
)
def test_quantities_are_exact(size, text):
    assert (format_quantity(size), parse_quantity(text)) == (text, size)


def requiring(operator, *values):
    terms = [{"matchExpressions": [{"key": "cores", "operator": operator, "values": list(values)}]}]
    return {
        "affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}}
    }


TAINTED = {"taints": [{"key": "gpu", "value": "yes", "effect": "NoSchedule"}]}


@pytest.mark.parametrize(
    ("cpu", "pod", "spec", "expected"),
    [
        (32, {}, {}, True),
        (33, {}, {}, False),
        (1, {}, {"unschedulable": True}, False),
        (1, {}, TAINTED, False),
        (1, {"tolerations": [{"key": "gpu", "operator": "Exists"}]}, TAINTED, True),
        (1, {"tolerations": [{"key": "gpu", "value": "no"}]}, TAINTED, False),
        (1, {"nodeSelector": {"cores": "8"}}, {}, False),
        (1, requiring("Gt", "16"), {}, True),
        (1, requiring("NotIn", "32"), {}, False),
    ],
)
def test_whether_a_node_could_hold_a_pod(cpu, pod, spec, expected):
    assert any_could_hold([a_node(**spec)], needs_of(job_spec(cpu)["template"]["spec"] | pod)) is expected


@pytest.mark.parametrize(
    ("configured", "labels", "in_use", "expected"),
    [
        pytest.param([], [None], [], {"default": (1, False)}, id="no labels"),
        pytest.param([], ["a", "b", None], [], {"a": (1, True), "b": (1, True)}, id="found"),
        pytest.param([], ["a"], ["b"], {"a": (1, True), "b": (0, True)}, id="scaled to zero"),
        pytest.param(["a"], [None, None], [], {"a": (2, False)}, id="named, with no labels"),
        pytest.param(["a"], ["b"], [], {"a": (0, True)}, id="its nodes are yet to come"),
    ],
)
def test_regions_and_their_nodes(configured, labels, in_use, expected):
    config = Config.model_validate({"regions": [{"name": name} for name in configured]})
    sites = Geography(config, {"": [a_node(label) for label in labels]}, {}, in_use).sites
    assert {name: (len(site.nodes), site.pinned) for name, site in sites.items()} == expected


def test_configured_capacity_takes_only_devices_from_the_nodes():
    config = Config.model_validate({"regions": [{"name": "north", "capacity": {"cpu": 2000}}]})
    assert Geography(config, {"": [a_node()]}).sites["north"].capacity == {"cpu": 2000, GPU: 2}


def test_a_curve_starts_at_the_current_slot_with_the_limit_in_force():
    config = Config.model_validate({"horizon": "3h", "regions": [{"name": "north"}]})
    region = Region("north", Series.regular(0, HOUR, [1, 2, 3, 4]))
    waiting, running = task(cpu=8), Running(task(cpu=2, name="old"), "north", HOUR / 2)
    placements = {waiting.key: Placement(waiting, "north", 2.25 * HOUR)}
    plan = Plan(0, HOUR, placements, (), {"north": {"cpu": [2, 2, 8]}}, 0, 0, "converged")
    snapshot = Snapshot(HOUR + 5, config, [region], [waiting], [running])
    regions = {"north": Provenance("csv", "average", None, ())}, Geography(config, {}).sites

    spec, status = curve_of(Picture(snapshot, plan, {"north": {"cpu": 3}}, *regions, False), region, [])

    assert (spec.start, spec.curve) == (HOUR, {"cpu": [3, 8, 0]})
    assert (status.intensity, status.load, status.used) == ([2, 3, 4], {"cpu": [1, 6, 2]}, {"cpu": "2"})


def test_newcomers_take_the_cleanest_room_that_the_curves_leave():
    config = Config.model_validate({"horizon": "4h", "margin": "0s"})
    region = Region("north", Series.regular(0, HOUR, [400, 100, 200, 300, 900]), {"cpu": Series.constant(8)})
    plan = Plan(0, HOUR, {}, (), {"north": {"cpu": np.array([0.0, 6, 2, 0])}}, 0, 0, "converged")

    placements = place_beside(Snapshot(0, config, [region], []), plan, [task(cpu=4), task(cpu=9, name="huge")])

    assert [(one.task.job, one.start) for one in placements] == [("job", 2 * HOUR)]
    assert extended(plan, placements).curves["north"]["cpu"].tolist() == [0, 6, 6, 0]


@pytest.mark.parametrize(("now", "expected"), [(9, "50"), (10, "12")])
def test_a_quota_is_lowered_only_after_a_rush_of_starts(now, expected):
    geography = Geography(Config.model_validate({"regions": [{"name": "north"}]}), {})
    present = {("a", "lowtide-north"): Quota({}, {"hard": {"requests.cpu": "50"}}, {}, {})}
    stock = Stock(held=[Held(task(), "north", 0, True)] * 12)

    wanted = Cycle(now, geography, {}, {"": {}}, {"": present}).enforcement({"north": {"cpu": 12}}, stock, None)

    assert wanted[""].quotas["a", "lowtide-north"][1]["hard"] == {"requests.cpu": expected}
