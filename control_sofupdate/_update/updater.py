"""The public updater, which does the offline work once for many changes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from .._arguments.feedback import (
    POSITIVE,
    GainLike,
    as_feedback,
    with_options,
)
from .._arguments.goal import Bounds, Specs, as_limits
from .._arguments.plant import as_any_plant
from .._base.arrays import (
    Array,
    MatrixLike,
    Seed,
    check_choice,
)
from .._base.sweep import Workers
from .._numerics.lowrank import LowRank
from .._numerics.timebase import SampleTime
from .._plants.fitting import on_samples
from .._radius.api import plant_radius
from .._radius.result import StabilityRadius
from .._realisation.validate import Change, PlantLike, is_plant
from . import stored
from .by_response import needs_response, only_on_samples, update_by_response
from .choice import METHODS, Update, default_method, limits_for
from .fast import FastPath
from .nominal import Nominal
from .result import SOFUpdate


class SOFUpdater:
    """Updates one nominal gain for many changes, doing the offline work once.

    Every change is measured from the nominal plant: an updater does not move on.
    It pickles, and takes its radius and its certificate along if they were computed.

    Parameters
    ----------
    sys, F, sign, mask, Q, R, dt
        As in `perturbed_sof_update`.
    require : spec or list of specs, optional
        Hard limits for every update, which join a design's own. Like those, they bind
        "auto" and the searches; a quick method that you name is held only to the limits
        of that call.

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
        sys: PlantLike,
        F: GainLike,
        *,
        sign: int = POSITIVE,
        mask: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        dt: SampleTime = None,
        require: Specs | None = None,
    ) -> None:
        feedback = as_feedback(as_any_plant(sys, dt), F, sign)
        feedback = with_options(feedback, mask, Q, R)
        if require is not None:
            limits = as_limits(
                feedback.goal.limits, feedback, None, None, None, require
            )
            feedback = replace(feedback, goal=replace(feedback.goal, limits=limits))
        if only_on_samples(feedback, require is not None):
            feedback = on_samples(feedback)
        for spec in () if require is None else feedback.goal.limits.requirements:
            spec.check(feedback)
        self._adopt(Nominal.checked(feedback))

    def _adopt(self, nominal: Nominal) -> None:
        self._nominal = nominal
        if nominal.feedback.has_matrices:
            self._fast = FastPath(nominal)
        # Limits that came with an earlier update bind "auto", but no quick method.
        self._fast_methods: tuple[str, ...] = (
            ("lstsq",) if nominal.feedback.goal.limits else ("lstsq", "auto")
        )
        self._auto = default_method(nominal.feedback)
        if not nominal.feedback.has_matrices:
            self._fast_methods = ()

    @cached_property
    def _fast(self) -> FastPath:
        """Only a plant with no matrices gets here, and is refused."""
        return FastPath(self._nominal)

    def __reduce__(self) -> tuple[object, ...]:
        subclass = () if type(self) is SOFUpdater else (type(self),)
        return _blank_updater, subclass, self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return stored.pack(self._nominal)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        self._adopt(stored.unpack(packed))

    def __repr__(self) -> str:
        plant = self._nominal.feedback.controlled
        if not plant.has_matrices:
            return "<SOFUpdater: {}, {} inputs, {} outputs>".format(
                plant.noun, *plant.gain_shape
            )
        (m, p), n = plant.gain_shape, plant.states
        return (
            f"<SOFUpdater: {n} states, {m} inputs, {p} outputs, nominal stability "
            f"degree {self._nominal.degree_text}>"
        )

    @property
    def radius(self) -> StabilityRadius:
        """The nominal loop's real stability radius, computed on first use.

        From then on a residual inside it proves an update, and its `check` is "radius".
        """
        if self._nominal.radius is None:
            self._nominal.feedback.whole.require_coordinates("A stability radius")
            self._nominal.radius = plant_radius(self._nominal.feedback)
        return self._nominal.radius

    @property
    def certificate(self) -> Array | None:
        """A Lyapunov matrix P for the nominal loop, computed on first use.

        From then on `update` tries it, and then a fresh one, before it computes any
        poles. Its `check` is then "lyapunov". It is None for a sparse plant, and for a
        loop too near the boundary to be proved in floating point.

        Examples
        --------
        >>> plant, F, delta = sof.systems.l1011()
        >>> updater = sof.SOFUpdater(plant, F)
        >>> updater.certificate.shape, updater.update(delta).check
        ((5, 5), 'lyapunov')
        """
        self._nominal.certify, certificate = True, self._nominal.certificate
        return certificate.matrix if certificate else None

    def gain(self, delta: MatrixLike | LowRank) -> Array:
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
        return self._fast.gain(delta)

    def update(
        self,
        change: Change,
        method: str = "auto",
        *,
        stability_degree: float | None = None,
        damping: float | None = None,
        bounds: Bounds | None = None,
        require: Specs | None = None,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool | None = None,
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
        if type(method) is not str or method not in METHODS:
            check_choice(method, "method", METHODS)
        nominal, chosen, method = (
            self._nominal,
            method,
            self._auto if method == "auto" else method,
        )
        plain = stability_degree is None and damping is None and bounds is None
        if plain and require is None and method in self._fast_methods:
            update = self._fast.update(change, method == "auto")
            if update:
                return update
        asked = stability_degree, damping, bounds, require
        if needs_response(old := nominal.feedback, change, chosen, asked):
            spread = workers, progress
            return update_by_response(old, change, chosen, asked, rng, spread)
        limits = limits_for(nominal.feedback, method, asked)
        return Update.of(nominal, change, method, limits, rng).by(
            method, is_plant(change)
        )


def _blank_updater(cls: type[SOFUpdater] = SOFUpdater) -> SOFUpdater:
    """Return an updater with no state. Stored updaters name this function: keep it."""
    return cls.__new__(cls)
