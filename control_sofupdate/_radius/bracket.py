"""Closing the bracket on a real radius: searches and proofs, cheapest first.

The first round follows a short search, and takes only proofs that close the bracket.
A closed bracket shows that no minimum was missed, so the rest of the search is needed
only in the second round, which takes whatever each proof can give.
"""

import functools
import math

import numpy as np

from .channel import NOTHING, Attained, Channel, Norm
from .complex import complex_bracket
from .proof import frobenius
from .proof.compound import DENSE_STATES, Compound, compound_bound
from .proof.cover import cover
from .proof.sdp import SDP_STATES, sdp_bound
from .proof.spectral import SpectralBound
from .search.planes import PlaneSearch

#: Effort only: a bracket this narrow, relative to its size, is closed.
CLOSED = 1e-6
#: Effort only: so is one within this many times `Channel.noise`; no proof does better.
_NOISES = 3
#: Effort only: a later proof is named only if it gains this fraction.
_GAIN = 1e-8
#: Effort only: where no real perturbation destabilises, the proof ends at this many
#: times the complex radius.
_FURTHEST = 1e6 / CLOSED
#: Effort only: the most expensive proofs are not worth their time on a bracket this
#: narrow.
_NARROW = 1e-5
#: Effort only: in the first round, a proof is dropped under this fraction of upper.
_CLOSING = 0.999
#: Soundness: there are no 4-forms in fewer dimensions.
_SDP_LEAST_STATES = 4


class Bracket:
    """The best bounds so far on the real radius of one channel."""

    def __init__(self, channel: Channel, norm: Norm) -> None:
        self.channel, self.norm = channel, norm
        self.lower, self.complex = complex_bracket(channel)
        self.proof, self._complex_lower = "complex", self.lower
        self.search = PlaneSearch(channel, norm, channel.real_pole_crossing())
        self._searched = self._searched_fully = self._covered = False
        #: The upper bound for which the Frobenius cover has done all that it can.
        self._frobenius_upper = math.inf
        self._compound: tuple[Attained, Compound] | None = None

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
        self._complex_lower, self._covered, self._compound = self.lower, False, None

    def close(self, tighten: bool = False) -> None:
        """Run both rounds."""
        if self.norm == "fro" and not self.channel.structured:
            self._first_round()
            if self.proof == "dominant" and self.within(_NARROW):
                return  # The other proofs have been tried, and fell short.
        self.search_upper()
        self.cover_spectral()
        # Lanczos is expensive, so unless it may close the bracket it waits for a better
        # bound to compare with.
        iterative = len(self.channel.A) > DENSE_STATES
        self._bound_compound(_CLOSING if iterative else 0.0)
        if tighten:
            self._solve_sdp()
        if tighten or self.best.size < self._frobenius_upper * (1 - _GAIN):
            self.cover_frobenius(tighten)
        if iterative and not self.within(_NARROW):
            self._bound_compound(0.0)

    def _first_round(self) -> None:
        self.search_upper(fully=False)
        if self.within():
            return
        if self._spectral_ceiling() >= _CLOSING * self.best.size:
            self.cover_spectral()
        self._bound_compound(_CLOSING)
        self._cover_frobenius(frobenius.DOMINANT_ONLY, _CLOSING)

    def search_upper(self, fully: bool = True) -> None:
        """Search for a smaller perturbation, unless that was done or cannot gain."""
        if self.within() or not math.isfinite(self.complex.size):
            return
        omega = self.complex.omega
        if not self._searched:
            self._searched = True
            self.search.from_poles(omega)
        if fully and not self._searched_fully:
            self._searched_fully = True
            gamma = SpectralBound(self.channel, omega).estimate()[0]
            self.search.from_frequency(omega, gamma)
            self.search.across_the_band()

    def _spectral_ceiling(self) -> float:
        """Return about the most that the real radius in the spectral norm can be."""
        frequencies = {self.complex.omega, self.best.omega, self.search.pair.omega}
        return min(
            SpectralBound(self.channel, omega).estimate()[1]
            for omega in frequencies
            if not math.isnan(omega)
        )

    def cover_spectral(self) -> None:
        """Prove the real radius in the spectral norm, and search where it is low."""
        if self._covered or self.within() or not math.isfinite(self.complex.size):
            return
        level = min(self.best.size, _FURTHEST * self.complex.size)
        omega = self.complex.omega
        if self.norm == "fro" and not self.channel.structured:
            estimate = SpectralBound(self.channel, omega).estimate()[1]
            if estimate <= self._complex_lower * (1 + CLOSED) + self.channel.noise:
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
        self._covered = True
        self.prove(proof.level, "real 2-norm")

    def _compound_of_best_pair(self) -> Compound | None:
        """Return the compound bound, if it applies and the bracket is open."""
        channel, pair = self.channel, self.search.pair
        applies = not (channel.structured or channel.timebase.discrete)
        if self.within() or self.norm != "fro" or not applies or pair is NOTHING:
            return None
        # The same minimum, found again, keeps the eigenvalues that were computed.
        if not self._compound or pair.size < self._compound[0].size * (1 - _GAIN):
            x = channel.forward(pair.omega, np.asarray(self.search.y))[0]
            plane = np.linalg.qr(np.c_[x.real, x.imag])[0]
            self._compound = pair, Compound(channel, plane)
        return self._compound[1]

    def _bound_compound(self, least_fraction: float) -> None:
        known = max(self.lower, least_fraction * self.best.size)
        if compound := self._compound_of_best_pair():
            proof = "compound (iterative)" if compound.iterative else "compound"
            self.prove(compound_bound(compound, self.best.size, known), proof)

    def _solve_sdp(self) -> None:
        suits = _SDP_LEAST_STATES <= len(self.channel.A) <= SDP_STATES
        compound = self._compound_of_best_pair() if suits else None
        if compound and not self.within(_NARROW):
            self.prove(sdp_bound(compound, self.best.size, self.lower), "SDP")

    def cover_frobenius(self, tighten: bool = False) -> None:
        """Try the bounds on the Frobenius radius that are local in frequency."""
        self._cover_frobenius(frobenius.TIGHT if tighten else frobenius.DEFAULT, 0.0)

    def _cover_frobenius(self, budget: frobenius.Budget, least_fraction: float) -> None:
        channel, pair = self.channel, self.search.pair
        # The two norms agree on a single row or column.
        applies = self.norm == "fro" and min(channel.E.shape[1], len(channel.H)) > 1
        if not applies or self.within(_NARROW) or not math.isfinite(self.best.size):
            return
        inputs = [] if self.search.y is None else [self.search.y]
        search = functools.partial(self.search.least_at, inputs=inputs)
        proof = frobenius.FrobeniusCover(channel, self.best.size, search, budget)
        omega = self.complex.omega if pair is NOTHING else pair.omega
        level = proof.run(omega, self.lower, least_fraction)
        self.prove(level, proof.method)
        if proof.past_first_try:
            self._frobenius_upper = self.best.size
