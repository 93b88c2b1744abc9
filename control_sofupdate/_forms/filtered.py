"""A gain behind a fixed filter."""

import control as ct
import numpy as np

from .._base.arrays import Array
from .._model.controller import Controller
from .._model.plant import Plant
from .._model.system import System
from .._realisation.validate import as_system, require_timebase
from .filter_bank import on_bank, with_terms
from .form import Form


class Filtered(Controller):
    kind = "filtered"

    @property
    def integrates(self) -> bool:
        return bool(self.fixed and self.fixed.whole.integrates)


def _build(plant: Plant, sign: int, allowed: Array, W: System) -> Controller:
    (m, p), (inputs, outputs) = plant.gain_shape, W.gain_shape
    require_timebase(W.timebase, plant.timebase, "The filter W")
    if inputs == 1:
        names = ["gain"] if outputs == 1 else [f"gain{k}" for k in range(outputs)]
        return with_terms(Filtered, plant, sign, allowed, W, names)
    if inputs != p:
        raise ct.ControlDimension(
            f"The filter W must have 1 input, or the plant's {p} outputs; got {inputs}."
        )
    signals = np.tile(np.arange(outputs), (m, 1))
    return on_bank(Filtered, plant, sign, W, signals).restricted(allowed)


def filtered(W: ct.StateSpace | ct.TransferFunction) -> Form:
    """Return the form of a gain behind a fixed filter, :math:`K(s) = F W(s)`.

    Parameters
    ----------
    W : control.StateSpace or control.TransferFunction
        In the plant's timebase. A filter with one input serves each link. Otherwise
        its inputs are the plant's outputs.

    Returns
    -------
    form
        The parameter is "gain". A filter with one input and several outputs has a gain
        for each: "gain0", "gain1" and so on.

    Examples
    --------
    >>> form = sof.controllers.filtered(ct.tf(10, [1, 10]))
    >>> sof.design_sof(ct.ss(1, 1, 1, 0), controller=form).controller.poles().real
    array([-10.])
    """
    return Form("filtered", _build, {"W": as_system(W, name="W", static=True)})
