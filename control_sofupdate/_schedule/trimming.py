"""The linear models of a nonlinear system at its operating points."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._base.arrays import Array
from .._model.plant import SIGNALS
from .jacobian import jacobian

#: The keywords of `control.find_operating_point`, or a function of the point that gives
#: them.
Trim: TypeAlias = Mapping[str, Any] | Callable[..., Mapping[str, Any]]
# An operating point's residual must be under this share of the terms that cancel in it.
_EQUILIBRIUM = 1e-6


class Trimmer:
    """Gives the linearised plant at a point, or None if it cannot be trimmed."""

    def __init__(self, system: ct.NonlinearIOSystem, trim: Trim | None) -> None:
        if not isinstance(system, ct.NonlinearIOSystem):
            raise TypeError(
                "system must be a control.NonlinearIOSystem; got "
                f"{type(system).__name__}."
            )
        self._system, self._trim = system, trim or {}
        #: The states, inputs and outputs at each point, and the points that have none.
        self.found: dict[tuple[float, ...], Array] = {}
        self.failed: list[dict[str, float]] = []

    def __call__(self, /, **point: float) -> ct.StateSpace | None:
        system = self._system
        options = dict(self._trim(**point) if callable(self._trim) else self._trim)
        # A model may read a parameter that it does not list, with a default.
        options["params"] = params = {**point, **(options.get("params") or {})}
        if not options.keys() & {"initial_state", "x0"}:
            options["initial_state"] = np.zeros(system.nstates)
        if not options.keys() & {"inputs", "input", "u0"}:
            options["inputs"] = np.zeros(system.ninputs)
        n = system.nstates

        def model(z: Array) -> Array:
            arguments = 0, z[:n], z[n:], params
            return np.hstack([system.dynamics(*arguments), system.output(*arguments)])

        with np.errstate(all="ignore"):
            trimmed = ct.find_operating_point(
                system, **options | {"return_result": True}
            )
            x, u = trimmed.states, trimmed.inputs
            slopes = jacobian(model, np.r_[x, u])
            rates = system.dynamics(0, x, u, params) - system.isdtime(strict=True) * x
        # The root finder often reports slow progress at a root, so the residual
        # decides.
        held = options.get("deriv_indices", options.get("idx"))
        wanted = options.get("derivs", options.get("dx0"))
        errors = abs(rates - (0 if wanted is None else np.ravel(wanted)))
        terms = abs(slopes[:n]) @ (1 + abs(np.r_[x, u]))
        at_rest = (errors <= _EQUILIBRIUM * terms)[
            slice(None) if held is None else held
        ]
        settled = (
            trimmed.result.success or abs(trimmed.result.fun).max() <= _EQUILIBRIUM
        )
        if not (at_rest.all() and settled):
            self.failed.append(point)
            return None
        self.found[tuple(point.values())] = np.r_[x, u, system.output(0, x, u, params)]
        names = {kind: getattr(system, f"{kind[:-1]}_labels") for kind in SIGNALS}
        (A, B), (C, D) = (np.hsplit(half, [n]) for half in np.vsplit(slopes, [n]))
        return ct.ss(A, B, C, D, system.dt, **names)
