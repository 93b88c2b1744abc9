"""Every cost's gradient, through every form, against finite differences."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from support import (
    finite_differences,
    stable_matrix,
)

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback
from control_sofupdate._model.feedback import Feedback
from control_sofupdate._model.goal import Goal, Limits
from control_sofupdate._realisation.validate import as_plant
from control_sofupdate._requirements import NAMED, Damping, Degree
from control_sofupdate._tuning.problem import Problem
from control_sofupdate._tuning.search import Search
from control_sofupdate._update.match import distance
from control_sofupdate._update.nominal import Nominal

C = sof.controllers
FORMS = [
    C.fixed_order(0),
    C.fixed_order(2),
    C.pid(0.3),
    C.stabiliser(3, 0.4),
    C.observer_based(),
]


def problem_for(feedbacks):
    return Problem.of(feedbacks, feedbacks[0].goal.objective)


def tuned(form, dt, objective, **options):
    rng = np.random.default_rng(2)
    A, B, Cy = stable_matrix(rng, 3, dt), *rng.standard_normal((2, 3, 3))
    D = 0.1 * rng.standard_normal((3, 3))
    plant = ct.ss(A, B[:, 1:], Cy[1:], D[1:, 1:], dt)
    if objective in ("h2", "hinf"):
        D[:, 0] *= bool(dt) or objective == "hinf"
        # With w where u acts, integral action rejects it, and the peak is not at 0.
        B[:, 0], D[:, 0] = B[:, 1], D[:, 0] / 100
        D[:, 1] = D[:, 1] / 100
        # Nor is it with a washout, if z does not see the steady state.
        steady = la.solve(bool(dt) * np.eye(3) - A, B[:, 0])
        Cy[0] -= steady * (Cy[0] @ steady) / (steady @ steady)
        plant, options = ct.ss(A, B, Cy, D, dt), {"nmeas": 2, "ncon": 2}
    whole = as_plant(plant)
    goal = Goal(NAMED[objective](), ports=(2, 2) if options else None)
    controller = form.controller(goal.controlled(whole), None, -1)
    shape = controller.augment(goal.controlled(whole)).gain_shape
    feedback = Feedback(whole, controller, np.zeros(shape), goal)
    problem = problem_for([feedback]).including(Degree(0.02))
    F = problem.reach(problem.search.jitter(feedback.F, rng, 0.3))
    assert problem.holds(F)
    return feedback.with_numbers(F)


def check(problem, F, **options):
    free = problem.search.free
    expected = finite_differences(lambda F: problem.cost(F, **options)[0], F)[free]
    size = abs(expected).max()
    assert size > 1e-4
    assert_allclose(problem.cost(F, **options)[1][free], expected, atol=2e-4 * size)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("form", FORMS, ids=repr)
@pytest.mark.parametrize("objective", ["lq", "abscissa", "damping", "h2", "hinf"])
def test_objectives(objective, form, dt):
    feedback = tuned(form, dt, objective)
    check(problem_for([feedback]), feedback.F)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("form", FORMS[:3], ids=repr)
def test_the_barrier_over_two_plants(form, dt):
    one = tuned(form, dt, "damping")
    other = one.on(replace(one.whole, B=1.001 * one.whole.B))
    problem = problem_for([one, other])
    degree, damping = (problem.attained(kind(), one.F) for kind in (Degree, Damping))
    problem = problem.including(Degree(0.7 * degree), Damping(0.9 * damping))
    check(replace(problem, tie_weight=0.1), one.F, smoothing=0.1, barrier_weight=0.2)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("form", FORMS[:4], ids=repr)
def test_the_distance_of_match(form, dt):
    old = tuned(form, dt, "lq")
    new = old.on(replace(old.whole, B=1.02 * old.whole.B))
    check(Problem.of([new], distance(Nominal.checked(old), new)), old.F)


def test_bounds_fold_any_gain_inside():
    low, high = np.array([[-1, 2, 0, -np.inf]]), np.array([[1, 2, np.inf, np.inf]])
    plant = as_plant(ct.ss(-1, 1, np.ones((4, 1)), 0))
    search = Search(
        (as_feedback(plant, np.zeros((1, 4)), 1),), Limits(bounds=(low, high))
    )

    def cost(F):
        assert ((low <= F) & (high >= F)).all()
        return np.sum((F + 30) ** 2), 2 * (F + 30)

    found = search.descend(cost, np.array([[0.0, 2, 50, 0]]), 500)
    assert_allclose(found.numbers, [[-1, 2, 0, -30]], atol=1e-4)
