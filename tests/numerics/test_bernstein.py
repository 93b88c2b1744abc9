"""Bernstein polynomials and their error bounds, in exact arithmetic."""

import numpy as np
from hypothesis import given
from support import (
    EPS,
    exact,
    seeds,
)

from control_sofupdate._numerics.bernstein import Polynomial


def value(polynomial, point):
    coefficients = exact(polynomial.coefficients)
    for t in point:
        while len(coefficients) > 1:
            coefficients = (1 - t) * coefficients[:-1] + t * coefficients[1:]
        coefficients = coefficients[0]
    return coefficients


@given(seeds)
def test_the_error_bound_holds_through_every_operation(seed):
    rng = np.random.default_rng(seed)
    corners = rng.standard_normal((3, 2, 2, 3, 3)) * 10.0 ** rng.integers(
        -6, 6, (3, 1, 1, 3, 3)
    )
    corners[2, 1] = corners[2, 0]
    A, B, C = map(Polynomial.through, corners)
    assert C.shape == (1, 2)
    whole = A + (B @ C @ A.T).times(1 / 3) + A.constant(np.eye(3))
    part = whole.halves(0)[1].halves(1)[0]
    for s, t in exact(rng.random((3, 2))):
        a, b, c = (value(one, [(1 + s) / 2, t / 2]) for one in (A, B, C))
        true = a + b @ c @ a.T / 3 + exact(np.eye(3))
        assert (abs(value(part, [s, t]) - true) <= exact(part.error)).all()
    size = A.size + B.size @ C.size @ A.size.T + np.eye(3)
    assert (part.error <= 100 * EPS * size).all()
