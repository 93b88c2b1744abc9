"""A form of controller, before it is given a plant."""

from collections.abc import Callable
from dataclasses import dataclass

import control as ct
import numpy as np

from .._base.arrays import Array
from .._model.controller import Controller, Details
from .._model.generalised import GeneralisedPlant
from .._model.plant import Plant
from .._model.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Form:
    """A kind of controller, for `design_sof`. Make one with `sof.controllers`.

    `*` puts it in series with another, or with a fixed python-control system.
    """

    kind: str
    #: Takes the plant, the sign, the links that are allowed, and the options.
    build: Callable[..., Controller]
    options: Details

    def __repr__(self) -> str:
        numbers = {k: v for k, v in self.options.items() if isinstance(v, int | float)}
        return f"{self.kind}({', '.join(f'{k}={v:g}' for k, v in numbers.items())})"

    def __mul__(self, other: "Form | ct.LTI") -> "Form":
        return _product(self, other)

    def __rmul__(self, other: ct.LTI) -> "Form":
        return _product(other, self)

    def controller(self, plant: Plant, mask: Array | None, sign: int) -> Controller:
        """Return the structure for this plant, with the links that `mask` allows."""
        allowed = np.ones(plant.gain_shape, bool) if mask is None else mask
        if not allowed.any():
            raise ValueError("mask allows no link, so there is no controller to tune.")
        return self.build(plant, sign, allowed, **self.options)


def _product(*sides: Form | ct.LTI) -> Form:
    from .product import product  # It builds on the forms, which build on this file.

    for side in sides:
        if not isinstance(side, Form | ct.StateSpace | ct.TransferFunction):
            raise TypeError(
                "A form can be multiplied by a form, a control.StateSpace or a "
                f"control.TransferFunction; got {type(side).__name__}."
            )
    return product(*sides)


def whole_matrix(
    form: type[Controller],
    sign: int,
    mask: Array,
    fixed: System,
    signs: Array,
    blocks: dict[str, tuple[int, int, int, int]],
) -> Controller:
    """Return a controller whose gain, as users see it, is all of F."""
    positions = np.where(mask, np.arange(mask.size).reshape(mask.shape), -1)
    ports = GeneralisedPlant(fixed, *mask.shape[::-1])
    return form(sign, None if mask.all() else mask, ports, positions, signs, blocks)
