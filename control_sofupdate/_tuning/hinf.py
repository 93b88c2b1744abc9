"""The H-infinity norm of a generalised plant's loop, with its gradient in the gain."""

import math
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._frequency.hinfnorm import peak_gain
from .._model.generalised import GeneralisedPlant
from .._model.loop import Loop
from .h2 import H2
from .objective import Objective
from .sampled import response_metric


class HInfinity(Objective):
    """The objective "hinf". The cost is the logarithm of the norm from w to z."""

    effort = 400

    def __init__(self, generalised: GeneralisedPlant) -> None:
        super().__init__(generalised.controlled)
        self.generalised = generalised

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        # slycot hangs on entries that are not finite; eigvals raises on them first.
        if self.plant.timebase.degree(np.linalg.eigvals(loop.M)).min() <= 0:
            return math.inf, loop.F
        closed = self.generalised.all_channels(loop.F)
        if not all(np.isfinite(part).all() for part in (closed.B, closed.C, closed.D)):
            return math.inf, loop.F
        z, y, w, u = self.generalised.channels
        peak, omega = peak_gain(closed.part(z, w))
        if not peak:
            return -math.inf, loop.F
        T = closed.response_at(omega)
        U, _, Vh = np.linalg.svd(T[z, w])
        # A change of F changes T_zw by T_zu dF T_yw.
        left, right = U[:, 0].conj() @ T[z, u], T[y, w] @ Vh[0].conj()
        return math.log(peak), np.outer(left, right).real / peak

    def metric(self, loop: Loop, free: Array) -> Array:
        return response_metric(self.generalised, loop, free, peak=True)

    def lead(self) -> Objective:
        """Return the same channel's H2 norm, without what would make it infinite."""
        whole, (z, y, w, _) = self.generalised.whole, self.generalised.channels
        D = whole.D.copy()
        if not whole.timebase.discrete:
            D[z, w] = D[y, w] = 0
        return H2(replace(self.generalised, whole=replace(whole, D=D)))
