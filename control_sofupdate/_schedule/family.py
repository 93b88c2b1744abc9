"""A family of plants over a grid of parameters."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import limits
from .._base.arrays import Array, as_number, as_real
from .._base.errors import warn
from .._model.grid import ParameterGrid, check_axes
from .._model.plant import Plant
from .._model.validate import PlantLike
from .sampling import Sampler, family_member
from .trimming import Trim, Trimmer

# The default bound on the interpolation's relative error, for a family from a function.
_TOLERANCE = 1e-3
# An error of this many tolerances, after refining, gets a warning.
_FAR_OFF = 10
# Two values of a parameter that are this close, as a share of its range, are one.
_SAME_VALUE = 1e-12


class PlantFamily:
    """Plants on a rectangular grid of parameters, and multilinear in between.

    Call it with a point, by name, for the plant there.

    Parameters
    ----------
    plants : list of control.StateSpace
        In the same state coordinates, with the same signals and timebase.
    points : mapping
        For each parameter's name, one value for each plant. The points lie on a
        rectangular grid, in any order. It may have holes. There are at most 5
        parameters.

    See Also
    --------
    stability_envelope, schedule_sof

    Notes
    -----
    The entries of A, B, C and D are interpolated. Every proof over a family is about
    that interpolated model, with the parameters held still. A cell of the grid counts
    only if all its corners have a plant.

    Examples
    --------
    >>> plants = [ct.ss(pole, 1, 1, 0) for pole in (-1, 3)]
    >>> family = sof.PlantFamily(plants, {"load": [0, 1]})
    >>> family(load=0.5).A
    array([[1.]])
    """

    def __init__(
        self, plants: Sequence[PlantLike], points: Mapping[str, ArrayLike]
    ) -> None:
        if isinstance(plants, ct.InputOutputSystem):
            raise TypeError("plants must be a list of plants, with one for each point.")
        if not hasattr(points, "keys"):
            raise TypeError(
                "points must map each parameter's name to one value for each plant."
            )
        names, plants = list(points.keys()), list(plants)
        columns = [as_real(points[name], f"points[{name!r}]") for name in names]
        for name, column in zip(names, columns, strict=True):
            if column.shape != (len(plants),):
                raise ct.ControlDimension(
                    f"points[{name!r}] must have one value for each of the "
                    f"{len(plants)} plants; got shape {column.shape}."
                )
        axes = [_distinct(column) for column in columns]
        check_axes(names, axes)
        places = [
            np.searchsorted(a, c, "right") - 1
            for a, c in zip(axes, columns, strict=True)
        ]
        known = np.zeros(tuple(map(len, axes)), bool)
        known[tuple(places)] = True
        grid = ParameterGrid(names, axes, known)
        rows = np.ravel_multi_index(places, known.shape)
        if known.sum() < len(rows):
            one, other = np.flatnonzero(rows == np.argmax(np.bincount(rows)))[:2]
            where = grid.describe(column[one] for column in columns)
            raise ValueError(
                f"plants[{one}] and plants[{other}] repeat the point {where}."
            )
        if not grid.cells.size:
            raise ValueError(
                "The points are scattered: no cell of their grid has a plant at every "
                "corner. Each parameter must repeat a few values, on a rectangular "
                "grid."
            )
        first = family_member(plants[0], "plants[0]", None)
        members = (
            family_member(sys, f"plants[{k}]", first) for k, sys in enumerate(plants)
        )
        self._fill(grid, first, zip(rows, members, strict=True))

    def _fill(
        self, grid: ParameterGrid, first: Plant, rows: Iterable[tuple[int, Plant]]
    ) -> None:
        limits.check_entries("A family's table", grid.known.size * first.packed.size)
        self._grid, self._first = grid, first
        self._table = np.full((grid.known.size, *first.packed.shape), np.nan)
        for row, plant in rows:
            self._table[row] = plant.packed
        #: For a family from a function: its own plants at the centres of the cells.
        self._centres: list[tuple[Array, Plant]] = []
        self._error: float | None = None
        self._trims: Array | None = None

    @classmethod
    def from_function(
        cls,
        function: Callable[..., PlantLike | None],
        /,
        *,
        tolerance: float | None = _TOLERANCE,
        **axes: ArrayLike,
    ) -> "PlantFamily":
        """Sample a function of named parameters.

        Parameters
        ----------
        function : callable
            Takes the parameters by name, and returns a plant, or None for a hole.
        tolerance : float or None
            Points are added until the interpolated A, B, C and D are within this share
            of the function's, up to 2,000 points. None keeps the grid as it is.
        **axes : array_like
            The values of each parameter.

        Returns
        -------
        PlantFamily

        Warns
        -----
        UserWarning
            If the interpolation stays ten times the tolerance off.

        Notes
        -----
        The function is also called at the centre of every cell. That gives
        `interpolation_error`, and an envelope withdraws a proof that the function's own
        plant contradicts there. What lies between the samples is not seen.

        Examples
        --------
        >>> family = sof.PlantFamily.from_function(sof.systems.bicycle, speed=[1, 10])
        >>> family.interpolation_error < 1e-3
        True
        """
        if not callable(function) or isinstance(function, ct.InputOutputSystem):
            raise TypeError(
                "function must take the parameters by name, and return a plant."
            )
        names, values = list(axes), [_as_axis(v, name) for name, v in axes.items()]
        check_axes(names, values)
        sampler = Sampler(function, names)
        if tolerance is not None:
            tolerance = as_number(tolerance, "tolerance", positive=True)
            values = sampler.refined(values, tolerance)
        nodes = itertools.product(*(axis.tolist() for axis in values))
        plants = [sampler(point) for point in nodes]
        known = np.reshape([bool(plant) for plant in plants], tuple(map(len, values)))
        grid = ParameterGrid(names, values, known)
        if sampler.first is None or not grid.cells.size:
            raise ValueError(
                f"No cell of the grid has a plant at every corner: {known.sum()} of "
                f"its {known.size} points have one."
            )
        family = cls.__new__(cls)
        family._fill(grid, sampler.first, ((k, p) for k, p in enumerate(plants) if p))
        family._check_against(sampler, tolerance)
        return family

    def _check_against(self, sampler: Sampler, tolerance: float | None) -> None:
        """Compare the interpolation with the function, at each cell's centre."""
        errors = []
        for box in self._grid.box(self._grid.cells):
            centre = box.mean(axis=0)
            corners = list(itertools.product(*box.T.tolist()))
            errors.append(sampler.error(corners, tuple(centre.tolist())))
            if plant := sampler(tuple(centre.tolist())):
                self._centres.append((centre, plant))
        self._error = max(errors)
        if tolerance and self._error > _FAR_OFF * tolerance:
            worst = self._grid.box(self._grid.cells[int(np.argmax(errors))]).mean(
                axis=0
            )
            warn(
                f"The interpolated plant is {self._error:.1%} off the function's at "
                f"{self._grid.describe(worst)}, and proofs are about the former. Add "
                "points there, and check that the function keeps its state coordinates."
            )

    @classmethod
    def from_nonlinear(
        cls,
        system: ct.NonlinearIOSystem,
        trim: Trim | None = None,
        /,
        *,
        tolerance: float | None = _TOLERANCE,
        **axes: ArrayLike,
    ) -> "PlantFamily":
        """Linearise a nonlinear system at its operating points.

        Parameters
        ----------
        system : control.NonlinearIOSystem
            A parameter that is in its ``params`` is set there.
        trim : dict or callable, optional
            The keywords of `control.find_operating_point`, or a function that takes the
            parameters by name and returns them. By default the inputs are zero, and the
            search starts from the zero state.
        tolerance, **axes
            As in `from_function`.

        Returns
        -------
        PlantFamily
            A point with no operating point is a hole, and a warning names it.

        Examples
        --------
        >>> def swing(t, x, u, params):
        ...     return [x[1], np.sin(x[0]) + u[0]]
        >>> pendulum = ct.nlsys(swing, None, states=2, inputs=1)
        >>> def trim(angle):
        ...     return {"outputs": [angle, 0], "output_indices": [0]}
        >>> family = sof.PlantFamily.from_nonlinear(pendulum, trim, angle=[0, 0.5, 1])
        >>> family.operating_point(angle=0.5).inputs.round(4)
        array([-0.4794])
        """
        trimmer = Trimmer(system, trim, axes)
        family = cls.from_function(trimmer, tolerance=tolerance, **axes)
        grid = family._grid
        missing = np.full(len(next(iter(trimmer.found.values()))), np.nan)
        nodes = itertools.product(*(axis.tolist() for axis in grid.axes))
        family._trims = np.array([trimmer.found.get(node, missing) for node in nodes])
        if trimmer.failed:
            warn(
                f"No operating point was found at {len(trimmer.failed)} points, such "
                f"as {grid.describe(trimmer.failed[0].values())}. They are left out."
            )
        return family

    def __call__(self, /, *, clamp: bool = False, **point: float) -> ct.StateSpace:
        """Return the plant at a point; with `clamp`, at the nearest that is covered."""
        return self._at(self._grid.as_point(point), clamp).to_user()

    def _at(self, values: Sequence[float], clamp: bool = False) -> Plant:
        return self._first.unpacked(self._grid.interpolate(self._table, values, clamp))

    def operating_point(
        self, /, *, clamp: bool = False, **point: float
    ) -> ct.OperatingPoint:
        """Return the interpolated states, inputs and outputs of `from_nonlinear`."""
        if self._trims is None:
            raise ValueError("Only a family from from_nonlinear has operating points.")
        values = self._grid.interpolate(self._trims, self._grid.as_point(point), clamp)
        n, m = self._first.states, self._first.gain_shape[0]
        return ct.OperatingPoint(values[:n], values[n : n + m], values[n + m :])

    @property
    def axes(self) -> dict[str, Array]:
        """The values of each parameter on the grid."""
        return {
            name: axis.copy()
            for name, axis in zip(self._grid.names, self._grid.axes, strict=True)
        }

    @property
    def interpolation_error(self) -> float | None:
        """The largest relative error at a cell's centre; None without a function."""
        return self._error

    def __len__(self) -> int:
        return int(self._grid.known.sum())

    def __repr__(self) -> str:
        (m, p), holes = self._first.gain_shape, self._grid.known.size - len(self)
        return (
            f"<PlantFamily: {len(self)} plants of {self._first.states} states, {m} "
            f"inputs and {p} outputs; {self._grid.extent()}"
            + f"; {holes} holes" * bool(holes)
            + ">"
        )


def _distinct(column: Array) -> Array:
    """Return a parameter's values, with those that differ by rounding as one."""
    values = np.unique(column)
    gaps = np.diff(values, prepend=-np.inf)
    return values[gaps > _SAME_VALUE * np.ptp(values)] if values.size else values


def _as_axis(value: ArrayLike, name: str) -> Array:
    axis = as_real(value, name)
    if axis.ndim > 1 or len(_distinct(axis)) < axis.size:
        raise ValueError(f"{name} must be a list of values that does not repeat one.")
    return np.unique(axis)
