"""The H-infinity cost of a generalised plant under static output feedback."""

import math
from dataclasses import dataclass, replace

import control as ct
import numpy as np

from .._base.arrays import Array, as_count
from .._model.loop import Loop
from .._model.plant import Plant
from .._stability.hinfnorm import peak_gain, response


@dataclass(frozen=True, eq=False)
class GeneralisedPlant:
    """A plant whose last `ncon` inputs and `nmeas` outputs close the loop."""

    whole: Plant
    nmeas: int
    ncon: int

    def __post_init__(self) -> None:
        inputs, outputs = self.whole.gain_shape
        for name, count, kind, total in (
            ("nmeas", self.nmeas, "outputs", outputs),
            ("ncon", self.ncon, "inputs", inputs),
        ):
            if as_count(count, name) >= total:
                raise ct.ControlDimension(
                    f"{name}={count} leaves none of the plant's {total} {kind} for "
                    "the performance channel."
                )

    def _part(self, plant: Plant, outputs: slice, inputs: slice) -> Plant:
        picks = {"states": slice(None), "inputs": inputs, "outputs": outputs}
        return replace(
            plant,
            B=plant.B[:, inputs],
            C=plant.C[outputs],
            D=plant.D[outputs, inputs],
            names={kind: labels[picks[kind]] for kind, labels in plant.names.items()},
        )

    @property
    def controlled(self) -> Plant:
        """The part from u to y."""
        return self._part(self.whole, slice(-self.nmeas, None), slice(-self.ncon, None))

    def _all_channels(self, F: Array) -> Plant:
        padded = np.zeros(self.whole.gain_shape)
        padded[-self.ncon :, -self.nmeas :] = F
        return Loop(self.whole, padded).closed()

    def _performance(self, closed: Plant) -> Plant:
        return self._part(closed, slice(-self.nmeas), slice(-self.ncon))

    def closed(self, F: Array) -> Plant:
        """Return the closed loop from w to z."""
        return self._performance(self._all_channels(F))

    def log_cost(self, loop: Loop) -> tuple[float, Array]:
        """Return the logarithm of the norm from w to z, and its gradient."""
        timebase = self.whole.timebase
        # slycot hangs on entries that are not finite; eigvals raises on them first.
        if timebase.degree(np.linalg.eigvals(loop.M)).min() <= 0:
            return math.inf, loop.F
        closed = self._all_channels(loop.F)
        if not all(np.isfinite(part).all() for part in (closed.B, closed.C, closed.D)):
            return math.inf, loop.F
        peak, omega = peak_gain(self._performance(closed))
        if not peak:
            return -math.inf, loop.F
        T, z, w = response(closed, omega), slice(-self.nmeas), slice(-self.ncon)
        U, _, Vh = np.linalg.svd(T[z, w])
        # A change of F changes T_zw by T_zu dF T_yw.
        left = U[:, 0].conj() @ T[z, -self.ncon :]
        right = T[-self.nmeas :, w] @ Vh[0].conj()
        return math.log(peak), np.outer(left, right).real / peak
