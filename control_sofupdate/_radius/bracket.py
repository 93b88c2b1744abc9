"""Closing the bracket on a real radius: searches and proofs, cheapest first."""

import math

import numpy as np

from .channel import NOTHING, Attained, Channel, Norm
from .complex import complex_bracket
from .proof.compound import Compound, compound_bound
from .proof.cover import cover
from .proof.frobenius import DEFAULT, TIGHT, Candidate, FrobeniusCover
from .proof.sdp import SDP_STATES, sdp_bound
from .proof.spectral import SpectralBound
from .search.planes import PlaneSearch

#: Effort only: a bracket this narrow, relative to its size, is closed.
CLOSED = 1e-6
#: Effort only: so is one within this many times `Channel.noise`; no proof does better.
_NOISES = 3
#: Effort only: a later proof is named only if it gains this share.
_GAIN = 1e-8
#: Effort only: where no real perturbation destabilises, the proof ends at this many
#: times the complex radius.
_FURTHEST = 1e6 / CLOSED
#: Effort only: the SDP is not worth its time on a bracket this narrow.
_NARROW = 1e-5
#: Soundness: there are no 4-forms in fewer dimensions.
_SDP_LEAST_STATES = 4


class Bracket:
    """The best bounds so far on the real radius of one channel."""

    def __init__(self, channel: Channel, norm: Norm) -> None:
        self.channel, self.norm = channel, norm
        self.lower, self.complex = complex_bracket(channel)
        self.proof = "complex"
        self.search = PlaneSearch(channel, norm, channel.real_exit())

    @property
    def best(self) -> Attained:
        return self.search.best

    def within(self, tolerance: float = CLOSED) -> bool:
        """Tell whether the bounds agree to this tolerance, rounding aside."""
        noise = 0.0 if self.channel.structured else _NOISES * self.channel.noise
        return self.lower >= self.best.size * (1 - tolerance) - noise

    def prove(self, lower: float, proof: str) -> None:
        """Take a lower bound if it is better by more than rounding."""
        if lower > self.lower * (1 + _GAIN):
            self.lower, self.proof = lower, proof

    def allow_for(self, rounding: float) -> None:
        """Prove the complex bound again, for a matrix that is further off by this."""
        old = self.channel
        sides = (old.E, old.H) if old.structured else None
        self.channel = Channel(old.A, old.timebase, old.rounding + rounding, sides)
        self.lower, self.proof = complex_bracket(self.channel)[0], "complex"

    def search_upper(self) -> None:
        """Search for a smaller perturbation."""
        if not self.within() and math.isfinite(self.complex.size):
            omega = self.complex.omega
            self.search.from_poles(omega)
            gamma = SpectralBound(self.channel, omega).estimate()[0]
            self.search.from_frequency(omega, gamma)
            self.search.across_the_band()

    def prove_lower(self, tighten: bool = False) -> None:
        """Try the proofs in turn."""
        self.cover_frequencies()
        self.bound_compound(tighten)
        self.cover_frobenius(tighten)

    def cover_frequencies(self) -> None:
        """Prove the real radius in the spectral norm, and search where it is low."""
        if self.within() or not math.isfinite(self.complex.size):
            return
        level = min(self.best.size, _FURTHEST * self.complex.size)
        omega = self.complex.omega
        if self.norm == "fro" and not self.channel.structured:
            estimate = SpectralBound(self.channel, omega).estimate()[1]
            if estimate <= self.lower * (1 + CLOSED) + self.channel.noise:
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
            visit=self.search.from_frequency,
        )
        self.prove(proof.level, "real 2-norm")

    def bound_compound(self, tighten: bool) -> None:
        """Try the bounds on the Frobenius radius that need no frequencies."""
        channel, pair = self.channel, self.search.pair
        applies = not (channel.structured or channel.timebase.discrete)
        if self.within() or self.norm != "fro" or not applies or pair is NOTHING:
            return
        x = channel.forward(pair.omega, np.asarray(self.search.y))[0]
        compound = Compound(channel, np.linalg.qr(np.c_[x.real, x.imag])[0])
        proof = "compound (iterative)" if compound.iterative else "compound"
        self.prove(compound_bound(compound, self.best.size, self.lower), proof)
        if (
            tighten
            and not self.within(_NARROW)
            and _SDP_LEAST_STATES <= compound.n <= SDP_STATES
        ):
            self.prove(sdp_bound(compound, self.best.size, self.lower), "SDP")

    def cover_frobenius(self, tighten: bool = False) -> None:
        """Try the bounds on the Frobenius radius that are local in frequency."""
        channel, pair = self.channel, self.search.pair
        # The two norms agree on a single row or column.
        applies = self.norm == "fro" and min(channel.E.shape[1], len(channel.H)) > 1
        if not applies or self.within(_NARROW) or not math.isfinite(self.best.size):
            return

        def search(omega: float) -> Candidate:
            size, y = self.search.at_frequency(omega)
            return Candidate(self.best.size, size, y)

        budget = TIGHT if tighten else DEFAULT
        proof = FrobeniusCover(channel, self.best.size, self.lower, search, budget)
        level = proof.run(self.complex.omega if pair is NOTHING else pair.omega)
        self.prove(level, proof.method)
