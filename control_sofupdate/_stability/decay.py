"""Stability of a large sparse matrix, from the decay of random vectors.

**Inequality.** For a shift q beyond the boundary, let

    T = (M + conj(q)) / (M - q),  or in discrete time  T = (conj(q) M - 1) / (q - M).

Then |T(pole)| >= 1 at any pole that is not stable. For its unit left eigenvector w, the
norm of w*X therefore never falls under X <- T(M) X, whatever the shifts and however
non-normal M is. If X starts with three Gaussian columns, the chance that ||w*X|| <= d
is below 0.76 d^3. So if ||X||_F ends below d = 5e-4, an unstable M had a chance below
1e-10 of getting there. The steps are those of the ADI iteration (Wachspress, The ADI
Model Problem, 2013), and the bound is of Dixon's kind (SIAM J. Numer. Anal. 20, 1983).

**Rounding.** The solves are not trusted. One with the residual R lowers ||w*X|| by at
most 2 ||R||, or (1 + |q|) ||R|| in discrete time. Each residual is computed, and added
to ||X||_F with the rounding of computing it. That rounding also covers errors of a few
eps in the terms of M's entries, so a pole within them of the boundary does not pass.
"""

import math

import numpy as np

from .._base.arrays import EPS, Array
from .._numerics.lowrank import Factorisation, SparsePlusLowRank
from .search import PoleSearch

#: Soundness: the number of vectors and the norm they must fall to, which give `CHANCE`.
_VECTORS, _DECAYED = 3, 5e-4
#: Soundness: a bound on the chance that the test passes an unstable matrix.
CHANCE = 1e-10
#: Soundness: roundings in a step besides a row's sum, with those in M's entries.
_ROUNDINGS = 8

# The shifts and the budget decide how soon the test ends, never whether it is right.
#: Effort only: the ratio between two real shifts.
_RATIO = 4.0
#: Effort only: another shift takes over when it promises this many times as much; the
#: second figure holds if it has to be factored first.
_SWITCH, _SWITCH_AND_FACTOR = 1.5, 6.0
#: Effort only: numbers kept in factorisations (about 500 MB).
_STORED = 40_000_000
#: Effort only: steps after which the vectors' poles are looked for, unless their norm
#: has fallen by this factor. A rise by that factor has the same effect at once.
_PATIENCE, _PROGRESS = 128, 4.0
#: Effort only: steps that one such look is counted as, and each shift that follows it.
_LOOK_STEPS, _SHIFT_STEPS = 40, 10
#: Effort only: a pole with this share of a vector gets a shift of its own, if it is
#: known to this share of its distance from the boundary; at most this many at once.
_SHARE, _SHARP, _OWN_SHIFTS = 0.03, 0.1, 6
#: Effort only: the test gives up when, at the rate of this many steps, it would need
#: this many times the steps that are left.
_WINDOW, _HOPELESS = 1500, 4.0
#: Effort only: limits on the steps, and on the steps times the numbers that each reads.
_MOST_STEPS, _LEAST_STEPS, _WORK = 20_000, 500, 5e10
#: Effort only: numbers that a step reads for each state, besides the factors.
_VECTOR_WORK = 30


@np.errstate(all="ignore")  # An overflow ends the test undecided.
def decays(search: PoleSearch, steps: int | None = None) -> bool:
    """Tell whether random vectors decay within the budget.

    `search` has surveyed the matrix. If the vectors grow instead, they lead it to the
    unstable pole.
    """
    vectors, ladder = _Vectors(search), _Ladder(search)
    mark_steps, mark_norm = window_steps, window_norm = 0, vectors.norm
    while not vectors.have_decayed:
        shift, factors = ladder.best()
        work = factors.size + _VECTOR_WORK * len(vectors.X)
        budget = min(
            steps or _MOST_STEPS, _MOST_STEPS, max(_LEAST_STEPS, int(_WORK / work))
        )
        before = vectors.X
        vectors.advance(shift, factors)
        ladder.record(float(np.linalg.norm(vectors.X - before)))
        if not math.isfinite(vectors.norm + vectors.error):
            return False
        ended = vectors.steps >= budget or vectors.error >= _DECAYED
        if vectors.steps >= window_steps + _WINDOW:
            rate = math.log(window_norm / vectors.norm) / (vectors.steps - window_steps)
            needed = math.log(vectors.norm / _DECAYED)
            ended |= _HOPELESS * rate * (budget - vectors.steps) < needed and rate >= 0
            window_steps, window_norm = vectors.steps, vectors.norm
        if vectors.norm * _PROGRESS < mark_norm and not ended:
            mark_steps, mark_norm = vectors.steps, vectors.norm
        elif (
            ended
            or vectors.steps >= mark_steps + _PATIENCE
            or vectors.norm > _PROGRESS * mark_norm
        ):
            while _remove_survivors(search, vectors, shift, factors):
                if vectors.steps >= budget or vectors.have_decayed:
                    break
            if search.unstable or (ended and not vectors.have_decayed):
                return False
            ladder.forget_neighbours()
            mark_steps, mark_norm = vectors.steps, vectors.norm
    # What decayed last is least damped, and may be less stable than the poles found.
    search.look(*ladder.best(), vectors.X[:, 0] + EPS * vectors.start)
    search.follow_up()
    return not search.unstable


class _Vectors:
    """The random vectors, with a bound on what rounding has taken from them."""

    def __init__(self, search: PoleSearch) -> None:
        self._M, self._discrete = search.M, search.timebase.discrete
        self.X: Array = (
            np.random.default_rng(0).standard_normal((_VECTORS, self._M.shape[0])).T
        )
        self.start, self.norm = self.X[:, 0], float(np.linalg.norm(self.X))
        self.error, self.steps = 0.0, 0
        self._weights = _rounding_weights(search.terms)

    @property
    def have_decayed(self) -> bool:
        return self.norm + self.error <= _DECAYED

    def advance(self, shift: complex, factors: Factorisation) -> None:
        """Take a step with the shift, and one with its conjugate."""
        # As M is real, conjugating the vectors stands for conjugating the shift.
        X = self._step(self._step(self.X, shift, factors).conj(), shift, factors)
        if shift.imag:
            self.error += float(np.linalg.norm(X.imag))
        self.X, self.norm = X.real, float(np.linalg.norm(X.real))
        self.steps += 2

    def _step(self, X: Array, shift: complex, factors: Factorisation) -> Array:
        q, norm = shift if shift.imag else shift.real, np.linalg.norm
        Y = factors.solve(X)
        residual = norm(X - q * Y + self._M @ Y)
        rounding = norm(self._weights * Y) + _ROUNDINGS * (norm(X) + abs(q) * norm(Y))
        self.error += float(
            (1 + abs(q) if self._discrete else 2) * (residual + EPS * rounding)
        )
        if self._discrete:
            return np.asarray((abs(q) ** 2 - 1) * Y - q.conjugate() * X)
        return np.asarray(X - 2 * q.real * Y)


def _rounding_weights(M: SparsePlusLowRank) -> Array:
    """Return a column w for which the rounding of M @ Y is at most eps ||w * Y||_F.

    It is Cauchy and Schwarz's inequality, row by row. A long sum of k terms in the
    low-rank part is allowed sqrt(k) roundings.
    """
    entries, used = abs(M.sparse).tocsr(), M.right != 0
    roundings = np.diff(entries.indptr) + float(_ROUNDINGS)
    squares = (roundings**2 * (entries @ np.ones(M.shape[0]))) @ entries
    sizes = np.linalg.norm(M.left, axis=0) * np.linalg.norm(M.right, axis=0)
    squares += used @ ((np.sqrt(used.sum(axis=0)) + _ROUNDINGS) * sizes) ** 2
    return np.asarray(np.sqrt((1 + len(sizes)) * squares))[:, None]


class _Ladder:
    """Real shifts that span the poles' moduli, and what each promises.

    Two steps change a mode most where its modulus is near the shift's, which is also
    where they damp it most. So the last change measures the promise.
    """

    def __init__(self, search: PoleSearch) -> None:
        self._search = search
        low, high = search.nearest[0], search.size
        if search.timebase.discrete:
            low, high = low / 2, 2 / search.nearest[-1]
        # Half-way between the powers, since 1 would be the point at infinity.
        first, last = (
            math.floor(math.log(end, _RATIO)) for end in (low, max(low, high))
        )
        scales = _RATIO ** (np.arange(first, last + 1) + 0.5)
        self._shifts = [search.timebase.from_continuous(float(s)) for s in scales]
        self._promises = np.full(len(scales), np.inf)
        self._current = len(scales) - 1
        self._factors: dict[int, Factorisation] = {}

    def record(self, change: float) -> None:
        """Note how much the last two steps changed the vectors."""
        self._promises[self._current] = change

    def forget_neighbours(self) -> None:
        """Have the shifts on either side tried again, as the vectors have changed."""
        self._promises[max(self._current - 1, 0) : self._current + 2] = np.inf

    def best(self) -> tuple[complex, Factorisation]:
        """Return the shift to use next, and its factors."""
        k = len(self._shifts) - 1 - int(self._promises[::-1].argmax())
        margin = _SWITCH if k in self._factors else _SWITCH_AND_FACTOR
        if self._promises[k] > margin * self._promises[self._current]:
            self._current = k
        k, stored = self._current, self._factors
        if k not in stored:
            stored[k] = self._search.resolvents.at(self._shifts[k])
        stored[k] = stored.pop(k)
        while len(stored) > 1 and sum(f.size for f in stored.values()) > _STORED:
            del stored[next(iter(stored))]  # The one that was used longest ago.
        return self._shifts[k], stored[k]


def _remove_survivors(
    search: PoleSearch, vectors: _Vectors, shift: complex, factors: Factorisation
) -> bool:
    """Find the poles that dominate the vectors, and cancel those that are stable.

    Return whether that is worth doing again.
    """
    timebase, before = search.timebase, vectors.norm
    start = vectors.X[:, np.linalg.norm(vectors.X, axis=0).argmax()]
    vectors.steps += _LOOK_STEPS
    ritz = search.look(shift, factors, start)
    if search.unstable or not ritz.places.size:
        return False
    k = ritz.shares.argmax()
    place = complex(ritz.places[k])
    distance = max(abs(float(timebase.degree(place))), float(ritz.errors[k]))
    if ritz.errors[k] > _SHARP * timebase.degree(place):
        near = timebase.point(float(timebase.frequency(place)))
        ritz = search.look(search.beside(near, 2 * distance), None, start)
    if search.unstable:
        return False
    sharp = ritz.errors < _SHARP * timebase.degree(ritz.places)
    ritz = ritz.where(
        sharp & (ritz.shares > _SHARE) & (abs(ritz.places) > timebase.discrete / _RATIO)
    )
    done: list[complex] = []
    for pole in ritz.places[np.argsort(-ritz.shares)][: 2 * _OWN_SHIFTS]:
        pole, degree = complex(pole.real, abs(pole.imag)), float(timebase.degree(pole))
        if len(done) < _OWN_SHIFTS and all(
            abs(pole - other) > degree for other in done
        ):
            mirror = 1 / pole.conjugate() if timebase.discrete else -pole.conjugate()
            # The inequality needs a shift that is beyond the boundary as it is stored.
            if -timebase.degree(mirror) > _ROUNDINGS * EPS * abs(mirror):
                vectors.advance(mirror, search.resolvents.at(mirror))
                vectors.steps += _SHIFT_STEPS
            done.append(pole)
    return vectors.norm * 2 < before
