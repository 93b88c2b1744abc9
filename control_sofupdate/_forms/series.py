"""Forms and fixed systems in series, as one controller.

One form, the main one, links the plant's outputs to its inputs, and has the sign and
the mask. Every other factor is square, and stands at the inputs or at the outputs.

The numbers are block diagonal, with a block for each form, and the user's gain has the
forms' gains side by side. In both the main form comes first.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from .._base.arrays import TINY, Array
from .._model.controller import KINDS, Controller, Details
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.goal import Goal, Limits
from .._model.lqg import projected_gains
from .._model.plant import Plant
from .._model.scale import effects_of
from .._model.system import System
from .._numerics.timebase import Timebase
from .filter_bank import block_diagonal
from .notch import Notch
from .pid import Terms, terms_of

#: A form's controller, or a fixed system.
Factor = Controller | System
# Effort only, both. A user's system is fitted at this many points, this factor past its
# corners.
_FITTED, _BEYOND = 40, 10.0


@dataclass(frozen=True, eq=False)
class Response(Plant):
    """What one factor sees of a plant, for its builder and its starts."""

    like: Plant
    shape: tuple[int, int]
    at: Callable[[Array], Array]
    timebase: Timebase
    names: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def unit(cls, like: Plant, size: int) -> "Response":
        """Return the identity, with this plant's time scale."""

        def at(points: Array) -> Array:
            return np.tile(np.eye(size, dtype=complex), (len(points), 1, 1))

        return cls(like, (size, size), at, like.timebase)

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.shape

    @property
    def corner_frequencies(self) -> Array:
        return self.like.corner_frequencies

    def responses(self, points: Array) -> Array:
        return self.at(points)


def whole_of(factor: Factor) -> System:
    """Return a fixed system, or the fixed part of a form."""
    if isinstance(factor, System):
        return factor
    assert factor.fixed
    return factor.fixed.whole


def to_plain(factor: Factor) -> Details:
    """Return a factor as plain values, for `details`."""
    if isinstance(factor, System):
        return {"matrices": tuple(factor)}
    assert factor.fixed
    names = "kind", "sign", "mask", "positions", "signs", "blocks", "details"
    ports = factor.fixed.nmeas, factor.fixed.ncon
    plain = to_plain(factor.fixed.whole) | {"ports": ports}
    return plain | {name: getattr(factor, name) for name in names}


def _from_plain(plain: Details, timebase: Timebase) -> Factor:
    (A, B, C, D), rest = plain["matrices"], dict(plain)
    system = System(A, B, C, D, timebase)
    if "kind" not in plain:
        return system
    del rest["matrices"]
    fixed = GeneralisedPlant(system, *rest.pop("ports"))
    return KINDS[rest.pop("kind")](fixed=fixed, **rest)


@dataclass(frozen=True)
class Part:
    """One form of a product, and where it stands."""

    form: Controller
    #: Its index among the factors.
    index: int
    #: Its block of the numbers, and of the user's gain.
    numbers: tuple[slice, slice]
    gain: tuple[slice, slice]


def parts_of(factors: list[Factor], main: int) -> list[Part]:
    """Return the forms, with the main one first."""
    parts, row, column, left = [], 0, 0, 0
    for k in sorted(range(len(factors)), key=lambda k: k != main):
        if isinstance(form := factors[k], Controller):
            assert form.fixed
            assert form.positions is not None
            (m, n), rows, columns = (
                form.positions.shape,
                form.fixed.ncon,
                form.fixed.nmeas,
            )
            numbers = slice(row, row + rows), slice(column, column + columns)
            parts.append(Part(form, k, numbers, (slice(0, m), slice(left, left + n))))
            row, column, left = row + rows, column + columns, left + n
    return parts


def numbered(parts: list[Part], named: list[Details]) -> Details:
    """Join the parts' values by name. Names that repeat get numbers, from the left."""
    pairs = sorted(zip(parts, named, strict=True), key=lambda pair: pair[0].index)
    items = [item for _, values in pairs for item in values.items()]
    names = [name for name, _ in items]
    return {
        name + str(names[: k + 1].count(name)) * (names.count(name) > 1): value
        for k, (name, value) in enumerate(items)
    }


class Series(Controller):
    """One linear form among fixed systems.

    Its details are the "factors" from the left, the index of the "main" one, and the
    "links" that this has.
    """

    kind = "series"

    @cached_property
    def factors(self) -> list[Factor]:
        assert self.fixed
        timebase = self.fixed.whole.timebase
        return [_from_plain(one, timebase) for one in self.details["factors"]]

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.factors, self.details["main"])

    @property
    def pid_terms(self) -> Terms | None:
        """The terms of its PI or PID factor, if it has just one.

        Their `times` are the filter's, and `parameters` has kp, ki and kd. They do not
        describe the product, and their weights are for that factor's own gain.
        """
        found = [terms for part in self.parts if (terms := terms_of(part.form))]
        return found[0] if len(found) == 1 else None

    @property
    def integrates(self) -> bool:
        return any(one.integrates for one in self.factors)

    def to_user(self, numbers: Array) -> Array:
        assert self.positions is not None
        gain = np.zeros(self.positions.shape)
        for part in self.parts:
            gain[part.gain] = part.form.to_user(numbers[part.numbers])
        return gain

    def from_user(self, gain: Array) -> Array:
        return block_diagonal(
            [one.form.from_user(gain[one.gain]) for one in self.parts]
        )

    def parameters(self, numbers: Array) -> dict[str, Array]:
        named = [one.form.parameters(numbers[one.numbers]) for one in self.parts]
        return numbered(self.parts, named)

    def restricted(self, allowed: Array | None) -> Controller:
        """Hold the main form's other links, and any factor on a channel of theirs."""
        if allowed is None or allowed.all():
            return self
        held, main = self.details["links"] & ~allowed, self.details["main"]
        mask = np.ones(self._shape, bool) if self.mask is None else self.mask.copy()
        for part in self.parts:
            channels = held.any(axis=int(part.index < main))
            own = allowed if part.index == main else ~np.diag(channels)
            if (free := part.form.restricted(own).mask) is not None:
                mask[part.numbers] &= free
        return replace(self, mask=mask)

    @property
    def _shape(self) -> tuple[int, int]:
        assert self.fixed
        return self.fixed.ncon, self.fixed.nmeas

    def _sides(self, numbers: Array) -> tuple[System, System]:
        """Return the products to the left and to the right of the main form."""
        assert self.fixed
        systems, main = list(self.factors), self.details["main"]
        for part in self.parts[1:]:
            assert part.form.fixed
            F = part.form.augmented_gain(numbers[part.numbers])
            systems[part.index] = part.form.fixed.closed(F)
        left, right = (
            reduce(
                System.then,
                [one for one in reversed(side) if isinstance(one, System)],
                System.static(np.eye(size), self.fixed.whole.timebase),
            )
            for side, size in zip(
                (systems[:main], systems[main + 1 :]),
                self.details["links"].shape,
                strict=True,
            )
        )
        return left, right

    def alone_in(self, feedback: Feedback) -> tuple[Array, Feedback]:
        """Return typical numbers for the other forms, and the main one's loop then."""
        plant, limits = feedback.controlled, feedback.goal.limits
        goal, numbers = Goal(limits=Limits(limits.requirements)), np.zeros(self._shape)
        for part in self.parts[1:]:
            assert part.form.fixed
            size = len(part.form.fixed.whole.C) - part.form.fixed.nmeas
            unit = Response.unit(plant, size)
            scale = Feedback(unit, part.form, numbers[part.numbers], goal).scale
            # A factor of zero would leave the others without effect.
            free = True if part.form.mask is None else part.form.mask
            centre = scale.centre
            numbers[part.numbers] = centre if centre.any() else scale.units * free
        numbers, main = limits.clipped(numbers), self.parts[0]
        left, right = self._sides(numbers)

        def at(points: Array) -> Array:
            G = plant.responses(points)
            return np.asarray(right.responses(points) @ G @ left.responses(points))

        seen = (
            left.then(plant).then(right)
            if isinstance(plant, System)
            else Response(plant, plant.gain_shape, at, plant.timebase)
        )
        return numbers, Feedback(seen, main.form, 0 * numbers[main.numbers], goal)

    def with_main(self, numbers: Array, own: Array) -> Array:
        numbers = numbers.copy()
        numbers[self.parts[0].numbers] = own
        return numbers

    def typical(self, feedback: Feedback) -> Array:
        numbers, alone = self.alone_in(feedback)
        return self.with_main(numbers, alone.scale.centre)

    def starts(self, feedback: Feedback) -> list[Array]:
        """Return the main form's starts, for the plant behind the other factors."""
        numbers, alone = self.alone_in(feedback)
        own = alone.controller.starts(alone) or projected_gains(alone)
        return [self.with_main(numbers, X) for X in own] + projected_gains(feedback)

    def times(self, numbers: Array, factor: float) -> Array | None:
        main = self.parts[0]
        if (own := main.form.times(numbers[main.numbers], factor)) is None:
            return None
        free = True if self.mask is None else self.mask
        return np.where(free, self.with_main(numbers, own), numbers)

    def predicted(self, old: Feedback, new: Feedback) -> list[Array]:
        """Move each notch with its resonance."""
        X = new.numbers.copy()
        for part in self.parts:
            for moved in part.form.predicted(old.with_numbers(X[part.numbers]), new):
                X[part.numbers] = moved
        X = X if self.mask is None else np.where(self.mask, X, new.numbers)
        return [] if np.array_equal(X, new.numbers) else [X]

    def gain_of(self, system: System) -> Array | None:
        """Read the notches from the system, and fit the main form to what is left."""
        assert self.positions is not None
        (main, *others), links = self.parts, self.details["links"]
        if system.gain_shape != links.shape[::-1]:
            return None
        gain, taken = np.zeros(self.positions.shape), list[Array]()
        for part in self.parts:
            if isinstance(part.form, Notch):
                size = part.form.blocks["frequency"][3]
                rows = np.reshape([w for w in taken if len(w) == size], (-1, size))
                gain[part.gain] = part.form.gain_of(system, rows)
                taken.append(gain[part.gain][0, :size])
            elif part in others or part.form.state_blocks or not part.form.linear:
                return None
        if isinstance(main.form, Notch):
            return gain
        assert main.form.fixed
        numbers, (u, e, y, v) = self.from_user(gain), main.form.fixed.channels
        corners = np.r_[
            system.corner_frequencies, main.form.fixed.whole.corner_frequencies
        ]
        low, high = (corners.min(), corners.max()) if corners.size else (1.0, 1.0)
        # Off the boundary, where a deep notch has no zero.
        s = np.geomspace(low / _BEYOND**2, high * _BEYOND, _FITTED) * (1 + 1j)
        points = s + system.timebase.discrete
        left, right = (side.responses(points) for side in self._sides(numbers))
        W, K = main.form.fixed.whole.responses(points), system.responses(points)
        weights = 1 / (np.linalg.norm(K, axis=(1, 2), keepdims=True) + TINY)
        own = numbers[main.numbers]
        free = own == 0 if main.form.mask is None else main.form.mask
        terms = effects_of(weights * left @ W[:, u, v], W[:, e, y] @ right, free)
        sizes = np.linalg.norm(terms, axis=0) + TINY
        target = (self.sign * weights * K).ravel()
        fitted = np.linalg.lstsq(terms / sizes, np.r_[target.real, target.imag])[0]
        own[free] = fitted / sizes
        gain[main.gain] = main.form.to_user(own)
        return gain


class SeriesOfForms(Series):
    """A product that is not linear in its numbers.

    One form's v reaches the next one's e through the detail "coupling". That path is
    closed within F, so that the augmented plant gets no feedthrough from it.
    """

    kind, linear = "series_of_forms", False

    @property
    def largest_units(self) -> Array:
        units = np.full(self._shape, np.inf)
        for part in self.parts:
            units[part.numbers] = part.form.largest_units
        return units

    def _gains(self, numbers: Array) -> tuple[Array, Array]:
        """Return the forms' own F, and the sum of the paths (coupling F)^k."""
        F = block_diagonal(
            [one.form.augmented_gain(numbers[one.numbers]) for one in self.parts]
        )
        step = self.details["coupling"] @ F
        paths = eye = np.eye(len(step))
        for _ in self.parts[1:]:
            paths = eye + step @ paths
        return F, paths

    def augmented_gain(self, numbers: Array) -> Array:
        F, paths = self._gains(numbers)
        return np.asarray(F @ paths)

    def jacobian(self, numbers: Array) -> Array:
        F, right = self._gains(numbers)
        left = np.eye(len(F)) + F @ right @ self.details["coupling"]
        slopes = np.zeros((F.size, F.size))
        indices = np.arange(F.size).reshape(F.shape)
        for part in self.parts:
            (rows, columns), own = part.numbers, numbers[part.numbers]
            changes = part.form.jacobian(own).T.reshape(-1, *own.shape)
            changes = left[:, rows] @ changes @ right[columns]
            slopes[:, indices[rows, columns].ravel()] = changes.reshape(own.size, -1).T
        return slopes
