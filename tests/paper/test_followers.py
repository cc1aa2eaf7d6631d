"""The teams' game, checked against the paper's equations as they are written, with z and the queues as variables."""

import numpy as np
import pytest
from scipy.optimize import linprog

from lowtide import paper
from lowtide.model.errors import InputError
from lowtide.paper.hypergradient import hypergradient, project


def roomy_curve(instance, seed):
    """A curve under which some cells are full and others are not."""
    curve = instance.ceiling * np.random.default_rng(seed).uniform(0.5, 1, instance.capacity.shape)
    return curve * 1.15 * instance.volume.sum() / curve.sum()


def team_problem(instance, job):
    """Cost, A and b of one team, over w = (y, z)."""
    _, sites, slots = instance.shape
    home, volume = instance.home[job], instance.volume[job]
    away = np.arange(sites) != home
    unit = np.eye(sites * (2 * slots - 1))
    y, z = unit[: sites * slots].reshape(sites, slots, -1), unit[sites * slots :].reshape(sites, slots - 1, -1)
    rows = [(y.sum(axis=(0, 1)), volume), *((row, 0) for row in y[away, 0])]
    for t in range(slots - 1):
        rows += [(row, 0) for row in y[away, t + 1] - z[away, t]]
        rows.append((z[home, t] + y[home, : t + 1].sum(axis=0) + z[away, : t + 1].sum(axis=(0, 1)), volume))
    cost = np.arange(1, slots + 1) / slots @ y.sum(axis=0) + instance.distance[home] @ z.sum(axis=1)
    return instance.priority[job] * cost, np.array([row for row, _ in rows]), np.array([b for _, b in rows])


@pytest.mark.parametrize("solver", ["qp", "alternation", "algorithm1", "sequential"])
@pytest.mark.parametrize("seed", range(3))
def test_no_team_has_a_better_response(seed, solver):
    instance = paper.small_case(seed)
    outcome = {
        "qp": lambda: paper.Followers(instance).equilibrium(roomy_curve(instance, seed)),
        "alternation": lambda: paper.alternation(instance, 5),
        "algorithm1": lambda: paper.algorithm1(instance, 5, steps=10),
        "sequential": lambda: paper.sequential(instance),
    }[solver]()
    assert (outcome.load <= outcome.curve + 1e-4).all()
    for job in range(len(instance.volume)):
        cost, a, b = team_problem(instance, job)
        played = np.concatenate([outcome.allocation[job].ravel(), outcome.transfers[job].ravel()])
        assert a @ played == pytest.approx(b, abs=1e-6)
        assert played.min() > -1e-4
        left = np.maximum(outcome.curve - outcome.load + outcome.allocation[job], 0).ravel() + 1e-5
        limits = [(0, room) for room in left] + [(0, None)] * outcome.transfers[job].size
        assert cost @ played == pytest.approx(linprog(cost, A_eq=a, b_eq=b, bounds=limits).fun, abs=1e-3)


@pytest.mark.parametrize("epsilon", [1e-3, 0.3], ids=["near-linear", "smooth"])
@pytest.mark.parametrize("seed", range(3))
def test_sensitivity_matches_finite_differences(seed, epsilon):
    instance = paper.small_case(seed)
    followers, curve = paper.Followers(instance, epsilon=epsilon, tolerance=1e-11), roomy_curve(instance, seed)
    at = followers.equilibrium(curve)
    sensitivity, gradient = followers.sensitivity(at), hypergradient(followers, at, xi=5)
    assert np.abs(sensitivity).max() > 0.3
    for cell in map(tuple, np.argwhere(curve > 0)):
        step = np.zeros_like(curve)
        step[cell] = 1e-5
        up, down = followers.equilibrium(curve + step), followers.equilibrium(curve - step)
        assert sensitivity[..., *cell] == pytest.approx((up.allocation - down.allocation) / 2e-5, abs=1e-3)
        assert gradient[cell] == pytest.approx((up.objective(5) - down.objective(5)) / 2e-5, abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_epsilon_gives_the_outcome_of_the_papers_and_of_none(seed):
    instance = paper.small_case(seed)
    curve = roomy_curve(instance, seed)
    default = paper.Followers(instance).equilibrium(curve)
    for other in (paper.Followers(instance, epsilon=2e-8).equilibrium(curve), paper.respond(instance, curve)):
        assert (other.objective(5), other.waiting) == pytest.approx((default.objective(5), default.waiting), rel=1e-3)


def test_a_curve_with_enough_in_total_can_still_be_too_small():
    instance = paper.small_case(0)
    curve = np.zeros_like(instance.capacity)
    curve[0, 0] = 2 * instance.volume.sum()
    with pytest.raises(InputError, match="raise it after the first slot"):
        paper.Followers(instance).equilibrium(curve)
    with pytest.raises(InputError, match="raise it after the first slot"):
        paper.respond(instance, curve)


@pytest.mark.parametrize("centre", [-5, 1, 20])
def test_projection_is_the_nearest_curve_and_the_jobs_fit_under_it(centre):
    instance = paper.small_case(1)
    point = np.random.default_rng(0).normal(centre, 3, instance.capacity.shape)
    curve = project(instance, point)
    assert ((curve >= 0) & (curve <= instance.ceiling)).all()
    assert paper.respond(instance, curve).load.sum() == pytest.approx(instance.volume.sum())
    # The nearest point of a convex set is also its farthest in the direction of the original.
    limits, inward = [(0, top) for top in instance.ceiling.ravel()], (curve - point).ravel()
    farthest = linprog(inward, -np.ones((1, curve.size)), [-1.001 * instance.volume.sum()], bounds=limits)
    assert inward @ curve.ravel() == pytest.approx(farthest.fun)
