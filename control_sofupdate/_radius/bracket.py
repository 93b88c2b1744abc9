"""Closing the bracket on a real radius: searches and proofs, cheapest first."""

import math
from typing import Any

import numpy as np

from .channel import Attained, Channel
from .complex import complex_bracket
from .proof.compound import Compound, compound_bound
from .proof.cover import cover
from .proof.levels import Test
from .proof.sdp import SDP_STATES, sdp_bound
from .search.planes import PlaneSearch

#: A bracket this narrow, relative to its size, is closed.
CLOSED = 1e-6


class Bracket:
    """The best bounds so far on the real radius of one channel."""

    def __init__(self, channel: Channel, norm: Any) -> None:
        self.channel, self.norm = channel, norm
        self.lower, self.complex = complex_bracket(channel)
        self.proof = "complex"
        self.search = PlaneSearch(channel, norm, channel.real_exit())

    @property
    def best(self) -> Attained:
        return self.search.best

    def within(self, tolerance: float = CLOSED) -> bool:
        """Tell whether the bounds agree to this tolerance, rounding aside."""
        noise = 0.0 if self.channel.structured else 3 * self.channel.noise
        return self.lower >= self.best.size * (1 - tolerance) - noise

    def prove(self, lower: float, proof: str) -> None:
        """Take a lower bound if it is better by more than rounding."""
        if lower > self.lower * (1 + 1e-8):
            self.lower, self.proof = lower, proof

    def search_upper(self) -> None:
        """Search for a smaller perturbation."""
        if not self.within() and math.isfinite(self.complex.size):
            self.search.from_poles(self.complex.omega)
            test = Test(self.channel, self.complex.omega)
            self.search.from_test(test, test.estimate()[0])
            self.search.across_the_dip()

    def prove_lower(self, tighten: bool = False) -> None:
        """Try the proofs in turn."""
        self.cover_frequencies()
        self.bound_compound(tighten)

    def cover_frequencies(self) -> None:
        """Prove the real radius in the spectral norm, and search where it is low."""
        if self.within() or not math.isfinite(self.complex.size):
            return
        # A structure may let no real perturbation destabilise at all.
        level = min(self.best.size, 1e6 * self.complex.size / CLOSED)
        omega = self.complex.omega
        if self.norm == "fro" and not self.channel.structured:
            test = Test(self.channel, omega)
            if test.estimate()[1] <= self.lower * (1 + CLOSED) + self.channel.noise:
                return  # The bound is the complex radius again.
        if self.best.omega > 0:
            omega = self.best.omega
        proof = cover(
            self.channel,
            level,
            omega,
            real=True,
            tolerance=CLOSED / 10,
            # The two norms agree on a single row or column.
            rough=self.norm == "fro" and self.channel.E.shape[1] > 1,
            visit=self.search.from_test,
        )
        self.prove(proof.level, "real 2-norm")

    def bound_compound(self, tighten: bool) -> None:
        """Try the bounds on the Frobenius radius that need no frequencies."""
        channel, pair = self.channel, self.search.pair
        applies = not (channel.structured or channel.timebase.discrete)
        if self.within() or self.norm != "fro" or not applies or pair.X is None:
            return
        x = channel.forward(pair.omega, np.asarray(self.search.y))[0]
        compound = Compound(channel, np.linalg.qr(np.c_[x.real, x.imag])[0])
        proof = "compound (iterative)" if compound.iterative else "compound"
        self.prove(compound_bound(compound, self.best.size, self.lower), proof)
        if tighten and not self.within(1e-5) and 4 <= compound.n <= SDP_STATES:
            self.prove(sdp_bound(compound, self.best.size, self.lower), "SDP")
