"""The nonlinear multi-machine model as a python-control system."""

from itertools import pairwise

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_matrix, as_real, check_choice
from .._base.errors import UnstableLoopError
from ._dae import Equations, factor
from ._errors import PowerFlowError
from ._flow import tolerance
from ._signals import labels

# Broyden's method needs about twice the steps of Newton's.
_STEPS = 40
# A step must cut the mismatch by this factor, or the Jacobian is factored afresh.
_CONTRACTION = 0.9
# The governors make the model stiff. The tolerances stay above the network's mismatch.
_INTEGRATOR = {"method": "Radau", "rtol": 1e-6, "atol": 1e-8}
# Protection trips a machine well before its speed is off by this fraction.
_OVERSPEED = 0.2


class _Network:
    """Solves h(x, a) = 0 for a. It keeps no history, so it is a function of x alone."""

    def __init__(self, model: Equations) -> None:
        self.model, self.tolerance = model, tolerance(model.flow.Y)
        self.factors = factor(model.jacobians(model.x0, model.a0).h_a)

    def solve(self, x: Array, time: float) -> Array:
        model, factors = self.model, self.factors
        a = model.a0.copy()
        # Turning a network's angles together changes nothing else, nor the Jacobian.
        island = model.flow.island
        network = island[model.flow.gen_at]
        turn = np.bincount(network, (x - model.x0)[: model.G]) / np.bincount(network)
        model.split(a)[1][:] += turn[island]
        previous, steps = np.inf, list[Array]()
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                residual = model.h(x, a)
                size = abs(residual).max()
                if not np.isfinite(size) or model.split(a)[0].min() <= 0:
                    break
                if size <= self.tolerance:
                    return np.asarray(a - factors.solve(residual))
                if size > _CONTRACTION * previous:
                    try:
                        factors, steps = factor(model.jacobians(x, a).h_a), []
                    except PowerFlowError:
                        break
                steps.append(_broyden_step(-factors.solve(residual), steps))
                a += steps[-1]
                previous = size
        raise _stopped(
            PowerFlowError,
            time,
            "no bus voltages were found that carry the constant-power load (voltage "
            "collapse).",
        )


def _broyden_step(step: Array, earlier: list[Array]) -> Array:
    """Correct a step of a fixed Jacobian by Broyden's updates along the earlier ones.

    That is far cheaper than a new Jacobian, and than SciPy's set-up for each solve.
    """
    for first, second in pairwise(earlier):
        step += second * (first @ step) / (first @ first)
    if earlier:
        step /= 1 - earlier[-1] @ step / (earlier[-1] @ earlier[-1])
    return step


def _stopped(kind: type[ValueError], time: float, reason: str) -> ValueError:
    error = kind(f"At t = {time:.4g} s {reason}")
    vars(error)["time"] = float(time)
    return error


def open_loop(
    model: Equations, states: list[str], inputs: list[str], measured: list[int]
) -> ct.NonlinearIOSystem:
    """Return the model in deviations from its equilibrium."""
    network = _Network(model)

    def rate(t: float, dx: Array, du: Array, params: object) -> Array:
        x = model.x0 + dx
        return model.g(x, network.solve(x, t), model.u0 + du)

    return ct.nlsys(
        rate,
        lambda t, dx, du, params: dx[measured],
        dt=0,
        states=states,
        inputs=inputs,
        outputs=[states[k] for k in measured],
    )


def simulate(
    model: Equations,
    states: list[str],
    inputs: list[str],
    measured: list[int],
    F: ArrayLike,
    sign: int,
    timepts: ArrayLike,
    start: ArrayLike,
) -> ct.TimeResponseData:
    """Return the closed loop's response, in values rather than deviations."""
    check_choice(sign, "sign", (1, -1))
    model.require_small("A simulation")  # Its integrator has a dense Jacobian.
    gain = sign * as_matrix(F, "F", (len(inputs), len(measured)))
    initial = as_matrix(start, "start", (len(states), 1)).ravel() - model.x0
    times = as_real(timepts, "timepts")
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ValueError("timepts must hold two or more increasing times.")
    if abs(initial[model.G : 2 * model.G]).max() > _OVERSPEED * model.omega_s:
        raise ValueError(
            f"start has a speed far from {model.omega_s:.0f} rad/s. It is the whole "
            "state, not a deviation: add the grid's x0."
        )
    network, flow = _Network(model), model.flow

    def rate(t: float, dx: Array, _: Array, params: object) -> Array:
        _require_in_step(model, dx, t)
        x = model.x0 + dx
        return model.g(x, network.solve(x, t), model.u0 + gain @ dx[measured])

    def signals(t: float, dx: Array, _: Array, params: object) -> Array:
        _require_in_step(model, dx, t)
        a = network.solve(model.x0 + dx, t)
        return np.concatenate([a, model.u0 + gain @ dx[measured]])

    outputs = labels(("v", "theta"), flow.bus_numbers)
    outputs += labels(("p_g", "q_g"), flow.gen_rows + 1) + inputs
    loop = ct.nlsys(rate, signals, dt=0, states=states, inputs=0, outputs=outputs)
    response = ct.input_output_response(
        loop, times, 0, initial, solve_ivp_kwargs=dict(_INTEGRATOR)
    )
    response.x += model.x0[:, None]
    return response


def _require_in_step(model: Equations, dx: Array, time: float) -> None:
    """Stop a diverging run, whose steps would shrink without end."""
    angle, speed, _, _ = dx.reshape(4, -1)
    network = model.flow.island[model.flow.gen_at]
    together = max((network == k for k in set(network)), key=lambda k: np.ptp(angle[k]))
    if np.ptp(angle[together]) > 2 * np.pi:
        apart = together * abs(angle - np.median(angle[together]))
        k, what = apart.argmax(), "has slipped a pole"
    elif abs(speed).max() > _OVERSPEED * model.omega_s:
        k, what = abs(speed).argmax(), f"is {_OVERSPEED:.0%} off synchronous speed"
    else:
        return
    raise _stopped(
        UnstableLoopError,
        time,
        f"generator {model.flow.gen_rows[k] + 1} {what}: the gain does not hold the "
        "grid from this start.",
    )
