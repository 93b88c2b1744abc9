"""The updater: offline work done once, and the choice among the methods."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from .._base import limits
from .._base.arrays import (
    Array,
    Seed,
    as_generator,
    as_number,
    as_real,
    as_weight,
    check_choice,
    check_shape,
)
from .._base.errors import StabilityWarning, StabilizationError, warn
from .._model.loop import IllPosedError, Loop
from .._model.plant import Plant
from .._model.validate import as_changed_plant, as_delta, as_gain_mask, as_loop
from .._numerics.lowrank import LowRank
from .._radius.api import loop_radius
from .._radius.result import StabilityRadius
from .._stability.verdict import describe_instability, require_stable
from .._tuning.quadratic import QuadraticCost
from .._tuning.search import GainSearch
from . import repair, stored
from .projection import Projection, WeightedProjection
from .result import SOFUpdate
from .sensitivity import Sensitivity

_QUICK = ("lstsq", "weighted", "lq", "keep")
_FLOAT = np.dtype(float)


class SOFUpdater:
    """Updates one nominal gain for many changes, doing the offline work once.

    Every change is measured from the nominal plant: an updater does not move on.
    It pickles, and takes its radius along if that has been computed.

    Parameters
    ----------
    sys : control.StateSpace or tuple
        The nominal plant, or ``(A, B, C)`` with a sparse A.
    F : (m, p) array_like
        A gain that stabilises it.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    mask : (m, p) array_like of bool, optional
        The entries of F that may change. The others stay exactly as they are.
    Q, R : array_like, optional
        State and input weights for the methods "weighted" and "lq"; by default
        the identity. A number scales the identity, and a vector is a diagonal.
    dt : float or True, optional
        The timebase of a plant that is given as a tuple.

    Raises
    ------
    UnstableLoopError
        If F does not stabilise the nominal plant.

    Examples
    --------
    >>> plant, F, delta = sof.systems.l1011()
    >>> updater = sof.SOFUpdater(plant, F)
    >>> updater.gain(np.stack([delta, -delta])).shape
    (2, 2, 4)
    >>> updater.update(delta).stable
    True
    """

    def __init__(
        self,
        sys: Any,
        F: Any,
        *,
        sign: int = 1,
        mask: Any = None,
        Q: Any = None,
        R: Any = None,
        dt: float | bool | None = None,
    ) -> None:
        loop = as_loop(sys, F, sign, dt)
        mask = as_gain_mask(mask, loop.plant)
        if Q is not None:
            loop.plant.require_dense("The weight Q")
            Q = as_weight(Q, "Q", loop.plant.states)
        R = None if R is None else as_weight(R, "R", len(loop.F))
        degree = require_stable(loop, sign).degree
        self._adopt(stored.State(loop, int(sign), mask, Q, R, degree, None))

    def _adopt(self, state: stored.State) -> None:
        self._state, self._loop, self._sign = state, state.loop, state.sign
        self._projection = Projection(state.loop, state.mask)
        self._solver = self._projection.solver
        self._F = state.sign * state.loop.F
        # With feedthrough no shape takes the quick path of `gain`.
        n = state.loop.plant.states
        self._quick_shape = None if state.loop.plant.D.any() else (n, n)

    def __reduce__(self) -> tuple[object, ...]:
        subclass = () if type(self) is SOFUpdater else (type(self),)
        return _blank_updater, subclass, self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return stored.pack(self._state)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        self._adopt(stored.unpack(packed))

    def __repr__(self) -> str:
        (m, p), n = self._F.shape, self._loop.plant.states
        return (
            f"<SOFUpdater: {n} states, {m} inputs, {p} outputs, nominal stability "
            f"degree {self._state.degree:.4g}>"
        )

    @property
    def radius(self) -> StabilityRadius:
        """The nominal loop's real stability radius, computed on first use.

        From then on `update` computes no poles when the residual is inside it.
        """
        radius = self._state.radius
        if radius is None:
            radius = loop_radius(self._loop)
            self._state = self._state._replace(radius=radius)
        return radius

    def gain(self, delta: Any) -> Array:
        """Return the paper's gain for a change of A, with no check of stability.

        Parameters
        ----------
        delta : (n, n) or (k, n, n) array_like, sparse matrix or LowRank
            The change of A, or a stack of changes.

        Returns
        -------
        (m, p) or (k, m, p) ndarray
            ``F - sign * pinv(B) @ delta @ pinv(C)``, or its counterpart under a
            mask or feedthrough.

        Examples
        --------
        >>> updater = sof.SOFUpdater(ct.ss(1, 2, 1, 0), -1)
        >>> updater.gain(3)
        array([[-2.5]])
        """
        # A clean array is used where it lies. Its sum of squares is the cheapest
        # test for NaN and inf; anything that fails goes the long way.
        clean = type(delta) is np.ndarray and delta.dtype == _FLOAT
        if (
            clean
            and delta.shape == self._quick_shape
            and math.isfinite(np.vdot(delta, delta))
        ):
            G: Array = self._solver.one(delta)
        elif isinstance(delta, ct.InputOutputSystem):
            raise TypeError("gain takes a change of A; for a new plant, use update.")
        else:
            n = self._loop.plant.states
            if isinstance(delta, LowRank) or sp.issparse(delta):
                delta = as_delta(delta, "delta", n)
            else:
                if not (clean and math.isfinite(np.vdot(delta, delta))):
                    delta = as_real(delta, "delta")
                if delta.ndim == 3:
                    check_shape(delta.shape[1:], "Each delta of a stack", (n, n))
                else:
                    delta = as_delta(delta, "delta", n)
            stack = len(delta.shape) == 3
            if self._quick_shape is None:
                gains = [
                    self._projection.gain(*as_changed_plant(one, self._loop.plant))
                    for one in (delta if stack else [delta])
                ]
                shape = delta.shape[:-2] + self._F.shape
                return np.asarray(self._sign * np.reshape(gains, shape))
            G = (self._solver.stack if stack else self._solver.correction)(delta)
        (np.add if self._sign == 1 else np.subtract)(self._F, G, G)
        return G

    def update(
        self,
        change: Any,
        method: str = "auto",
        *,
        stability_degree: float | None = None,
        rng: Seed = None,
    ) -> SOFUpdate:
        """Update the gain, and check the new loop.

        The arguments, the result and the errors are those of
        `perturbed_sof_update`.

        Examples
        --------
        >>> plant, F, delta = sof.systems.l1011()
        >>> updater = sof.SOFUpdater(plant, F)
        >>> updater.update(delta, "repair", stability_degree=0.3).method
        'repair'
        """
        check_choice(method, "method", ("auto", *_QUICK, "repair"))
        asked = self._as_degree(stability_degree)
        plant, delta = as_changed_plant(change, self._loop.plant)
        if method in ("auto", "repair"):
            return self._search(plant, delta, method, asked, rng)
        update = self._quick(method, plant, delta)
        if not update.stable:
            warn(
                f"The gain from method={method!r} does not stabilise the new plant: "
                f"the loop is unstable, with {describe_instability(update._verdict)}. "
                "method='auto' tries the other updates.",
                StabilityWarning,
            )
        elif not _meets(update, asked):
            warn(
                f"The gain from method={method!r} gives a stability degree of "
                f"{update.stability_degree:.4g}, below the {asked:.4g} asked for."
            )
        return update

    def _as_degree(self, value: Any) -> float:
        degree = 0.0 if value is None else as_number(value, "stability_degree")
        if degree < 0 or (self._loop.plant.timebase.discrete and degree >= 1):
            raise ValueError(
                "stability_degree must be at least 0, and below 1 in discrete time; "
                f"got {degree:g}."
            )
        return degree

    def _require_lyapunov(self) -> None:
        self._loop.plant.require_dense("An update by 'weighted', 'lq' or 'repair'")
        limits.LYAPUNOV.check(self._loop.plant.states)

    @cached_property
    def _cost(self) -> QuadraticCost:
        self._require_lyapunov()
        Q, R = self._state.Q, self._state.R
        return QuadraticCost(
            self._loop,
            np.eye(self._loop.plant.states) if Q is None else Q,
            np.eye(len(self._F)) if R is None else R,
        )

    @cached_property
    def _weighted(self) -> WeightedProjection:
        return WeightedProjection(self._cost, self._state.mask)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._cost, self._state.mask)

    def _quick(self, method: str, plant: Plant, delta: Any) -> SOFUpdate:
        if method == "keep":
            F = self._loop.F
        elif method == "lq":
            F = self._sensitivity.gain(plant, delta)
        else:
            projection = self._projection if method == "lstsq" else self._weighted
            F = projection.gain(plant, delta)
        return self._result(method, F, plant, delta)

    def _result(self, method: str, F: Array, plant: Plant, delta: Any) -> SOFUpdate:
        gain, radius = self._sign * F + 0.0, self._state.radius
        proved = radius.lower if radius else 0.0
        loop = Loop(plant, F)
        return SOFUpdate(gain, gain - self._F, method, loop, self._loop, delta, proved)

    def _candidates(
        self, methods: tuple[str, ...], plant: Plant, delta: Any
    ) -> Iterator[SOFUpdate]:
        """Yield the quick updates whose loops are well-posed."""
        for method in methods:
            try:
                update = self._quick(method, plant, delta)
                _ = update.stable
            except (IllPosedError, np.linalg.LinAlgError):
                continue
            yield update

    def _search(
        self, plant: Plant, delta: Any, method: str, asked: float, rng: Seed
    ) -> SOFUpdate:
        if method == "repair":
            self._require_lyapunov()
        tried = list(self._candidates(_QUICK[:1], plant, delta))
        if method == "auto" and tried and _meets(tried[0], asked):
            return tried[0]
        dense = not plant.sparse and plant.states <= limits.LYAPUNOV.states
        tried += self._candidates(_QUICK[1:] if dense else ("keep",), plant, delta)
        usable = [update for update in tried if _meets(update, asked)]
        if method == "auto" and usable:
            return max(usable, key=lambda update: update.stability_degree)
        reason = "The other methods need a dense plant within their size limit."
        if dense:
            search = GainSearch(plant, self._state.mask)
            aim = asked or repair.AIM * self._state.degree
            least = asked or repair.LEAST * self._state.degree
            starts = [update._loop.F for update in tried]
            F = repair.repair(
                search, self._loop.F, starts, aim, least, as_generator(rng)
            )
            if F is not None:
                return self._result("repair", F, plant, delta)
            reason = (
                f"Then 'repair' found no gain of degree {least:.3g} near the old one."
            ) + (search.obstacle(self._loop.F, least) or " design_sof searches wider.")
        goal = f"gives a stability degree of {asked:g}" if asked else "is stable"
        report = ", ".join(f"{u.method!r} {u.stability_degree:.4g}" for u in tried)
        raise StabilizationError(
            f"No update was found whose loop {goal}. Tried, with the stability "
            f"degree of each: {report or 'all were ill-posed'}. {reason}"
        )


def _blank_updater(cls: type[SOFUpdater] = SOFUpdater) -> SOFUpdater:
    """Return an updater with no state. Stored updaters name this function: keep it."""
    return cls.__new__(cls)


def _meets(update: SOFUpdate, degree: float) -> bool:
    return update.stable and (not degree or update.stability_degree >= degree)


def perturbed_sof_update(
    sys: Any,
    F: Any,
    change: Any,
    *,
    sign: int = 1,
    method: str = "auto",
    mask: Any = None,
    Q: Any = None,
    R: Any = None,
    stability_degree: float | None = None,
    dt: float | bool | None = None,
    rng: Seed = None,
) -> SOFUpdate:
    r"""Update a static output feedback gain after its plant has changed.

    The paper's update is :math:`F - B^+ \Delta C^+`, which leaves the closed-loop
    matrix as near to the nominal one as a gain can.

    Parameters
    ----------
    sys : control.StateSpace or tuple
        The nominal plant, or ``(A, B, C)`` with a sparse A.
    F : (m, p) array_like
        A gain that stabilises it.
    change : (n, n) array_like, sparse matrix, LowRank or control.StateSpace
        The matrix added to A, or the new plant, whose B, C and D may differ too.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    method : {"auto", "lstsq", "weighted", "lq", "keep", "repair"}
        "lstsq" is the paper's update, "weighted" weighs it by the Gramians, "lq"
        follows the LQ optimum to first order, and "keep" checks the old gain.
        These four return their gain even if it is unstable, with a
        `StabilityWarning`. "repair" searches near F for a gain with half the
        nominal stability degree, and settles for the best above a thousandth.
        "auto" takes the paper's gain if it is stable, else the stable one of
        highest degree among the next three, else a repair.
    mask : (m, p) array_like of bool, optional
        The entries of F that may change. The others stay exactly as they are.
    Q, R : array_like, optional
        State and input weights for "weighted" and "lq"; by default the identity.
    stability_degree : float, optional
        The least degree that "auto" and "repair" may return.
    dt : float or True, optional
        The timebase of a plant that is given as a tuple.
    rng : int or numpy.random.Generator, optional
        For the restarts of a repair. The default repeats.

    Returns
    -------
    SOFUpdate

    Raises
    ------
    UnstableLoopError
        If F does not stabilise the nominal plant.
    StabilizationError
        If "auto" or "repair" finds no gain. They never return an unstable one.

    See Also
    --------
    SOFUpdater : The same for many changes of one plant.

    Examples
    --------
    >>> plant, F, delta = sof.systems.l1011()
    >>> update = sof.perturbed_sof_update(plant, F, delta)
    >>> update.method, update.stable, round(update.residual_norm, 3)
    ('lstsq', True, 0.163)
    """
    updater = SOFUpdater(sys, F, sign=sign, mask=mask, Q=Q, R=R, dt=dt)
    return updater.update(change, method, stability_degree=stability_degree, rng=rng)
