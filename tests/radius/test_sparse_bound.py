"""The lower bound for dissipative sparse loops, against dense computations."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import convection_diffusion

import control_sofupdate as sof

F = [[-0.5, 0.1], [0.2, -0.3]]


@pytest.mark.parametrize("dt", [0, 5e-4])
@pytest.mark.parametrize("speed", [0, 20])
def test_the_bound_is_the_dissipativity_margin(speed, dt):
    A, B, C = convection_diffusion(11, speed)
    if dt:
        A, B = sp.identity(121) + dt * A, dt * B
    M = A.toarray() + B @ F @ C
    margin = 1 - la.norm(M, 2) if dt else -la.eigvalsh(M + M.T)[-1] / 2
    radius = sof.real_stability_radius((A, B, C), F, dt=dt)
    assert radius.lower_method == "dissipative"
    assert "dissipativity" in str(radius)
    assert (1 - 1e-5) * margin < radius.lower <= margin
    assert radius.lower <= sof.complex_stability_radius(M, dt=dt).upper


def test_a_symmetric_loop_closes():
    radius = sof.real_stability_radius(convection_diffusion(30, 0)[0])
    truth = 8 * 31**2 * np.sin(np.pi / 62) ** 2
    assert (1 - 1e-5) * truth < radius.lower <= truth == pytest.approx(radius.upper)


def test_a_loop_that_is_not_dissipative_gets_no_bound():
    A = sp.kron(sp.diags(np.linspace(1, 2, 8)), [[-0.1, 1], [-9, -0.1]])
    radius = sof.real_stability_radius(A)
    assert (radius.lower, radius.lower_method) == (0, "none")
