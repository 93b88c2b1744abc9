"""The H-infinity norm of a generalised plant's loop: the objective "hinf"."""

import math
from dataclasses import replace

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._frequency.hinfnorm import peak_gain
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from ._gauss_newton import response_metric
from .h2 import H2, ChannelNorm


class HInfinity(ChannelNorm):
    """The peak gain from w to z."""

    name, quantity, label = "hinf", "H-infinity norm", "H-infinity norm"
    size_limit = limits.HINF_DESIGN
    effort = 400

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        if feedback.given.timebase.degree(feedback.loop.modes[0]).min() <= 0:
            return math.inf, feedback.F
        generalised = self.augmented(feedback)
        closed, (z, y, w, u) = (
            generalised.all_channels(feedback.F),
            generalised.channels,
        )
        peak, omega = peak_gain(closed.part(z, w))
        if not 0 < peak < math.inf:
            return math.inf if peak else -math.inf, feedback.F
        T = closed.response_at(omega)
        U, _, Vh = np.linalg.svd(T[z, w])
        # A change of F changes T_zw by T_zu dF T_yw.
        left, right = U[:, 0].conj() @ T[z, u], T[y, w] @ Vh[0].conj()
        return math.log(peak / self.bound), np.outer(left, right).real / peak

    def metric(self, feedback: Feedback, free: Array) -> Array:
        return response_metric(self.augmented(feedback), feedback.loop, free, True)

    def lead(self) -> H2:
        return _FiniteH2()


class _FiniteH2(H2):
    """The same channel's H2 norm, without what would make it infinite."""

    def channel(self, feedback: Feedback) -> GeneralisedPlant:
        channel = super().channel(feedback)
        whole, (_, _, w, _) = channel.whole, channel.channels
        D = whole.D.copy()
        D[:, w] *= whole.timebase.discrete
        return replace(channel, whole=replace(whole, D=D))
