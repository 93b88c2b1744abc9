"""The compound bound on the Frobenius radius, which needs no search over frequency.

Inequality
    In continuous time and with no structure, let L(Z) = AZ + ZA' act on skew matrices.
    The squared cost of making a pair of poles leave is the least of
    ``||(L - t) z||^2 + t^2`` over unit z of rank two and t in [-beta / sqrt(2), 0]. A
    4-form Psi has z' Psi z = 0 for every such z. With W = inv(L - t), each Psi proves

        ||(L - t) z||^2 >= 1 / lambda_max(W' (I + Psi) W).

    The least cost at a fixed t, less 2 t^2, is concave in t, so bounds at a few t prove
    all between them. The caller's `upper` is at most the cost of a real-pole crossing.

Rounding
    With u the `backward_error` of order n^2, the eigenvalue is raised by
    ``u ||W||^2 (1 + ||Psi||)``, and the bound on the norm is lowered by the fraction
    ``u ||W|| ||L - t||`` for the error of the inverse. The work is done in another
    orthogonal basis, whose measured error (`change_of_basis`) comes off the result,
    with `Channel.noise`. Above `DENSE_STATES` the eigenvalue is a Ritz value plus its
    residual, which is no bound if Lanczos misses the top eigenvector; the result then
    says "iterative".

Reference
    ``docs/guarantees.rst`` has the derivation.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ..._base.arrays import TINY, Array
from ..._numerics.lyapunov import solve_triangular_lyapunov
from ..._numerics.rounding import backward_error
from ..._numerics.timebase import skew_basis
from ..channel import Channel
from .change_of_basis import similarity_error

#: Soundness: up to this many states the eigenvalue comes from a dense matrix of order
#: n^2 / 2. Larger is safer: above it a Lanczos estimate takes the place of a proof, and
#: the result says "iterative".
DENSE_STATES = 32
#: Effort only: the most Lyapunov solves of all Lanczos runs.
_MOST_SOLVES = 20_000
#: Effort only: the most for their sum of n^3.
_WORK = 4e9
#: Soundness: Lanczos' tolerance. Smaller is safer: the residual is added in any case,
#: but a run that ends early is likelier to have missed the top eigenvalue.
_LANCZOS_TOLERANCE = 1e-7
#: Soundness: ||W||, for the allowances, is this many times an estimate. Larger is
#: safer; above 1, because the estimate is from a rough run at one t.
_NORM_SAFETY = 2
#: Soundness: the tolerance of that run. Smaller is safer; well under `_NORM_SAFETY` -
#: 1.
_NORM_TOLERANCE = 1e-2
#: Effort only: the Lanczos steps that show whether a full run is worth its time.
_CEILING_STEPS = 6
#: Effort only: the most values of t.
MOST_POINTS = 60
#: Effort only: the most values of t above `_FEW_STATES` states.
_FEWER_POINTS = 16
#: Effort only: up to this many states each t is cheap.
_FEW_STATES = 20
#: Effort only: at this fraction of the squared upper bound, no other form is tried.
_ENOUGH = 0.999
#: Effort only: no more t are tried when they could gain less than this fraction of the
#: squared bound.
_PRECISION = 2e-7
#: Effort only: nor when they could gain less than this fraction of its distance from
#: the squared upper bound.
_FRACTION_OF_GAP = 0.02


class Wedge(NamedTuple):
    """The 4-form Z ^ G of two skew matrices."""

    Z: Array
    G: Array

    def __call__(self, W: Array) -> Array:
        """Act on a skew matrix, or on a stack of them."""
        with_Z, with_G = (np.einsum("ij,...ij->...", M, W) / 2 for M in self)
        product = self.Z @ W @ self.G
        mixed = np.multiply.outer(with_Z, self.G) + np.multiply.outer(with_G, self.Z)
        return np.asarray(mixed + product - product.swapaxes(-1, -2))

    @property
    def size(self) -> float:
        """A bound on the form's spectral norm: 1/2 for each of two terms, and 2."""
        return float(3 * la.norm(self.Z) * la.norm(self.G))


class Compound:
    """Bounds for one matrix, given the best plane V that the search found."""

    def __init__(self, channel: Channel, V: Array) -> None:
        self.channel = channel
        self.n = len(channel.A)
        self.iterative = self.n > DENSE_STATES
        # The iteration needs a triangular A. The dense bound and the SDP do best
        # where the columns of A are orthogonal, which sorts large entries from small.
        U = channel.schur[1] if self.iterative else la.svd(channel.A)[2].T
        self.A = channel.schur[0] if self.iterative else U.T @ channel.A @ U
        self.V = U.T @ V
        #: What comes off a bound for `self.A`, to give one for the true matrix.
        self.allowance = channel.noise + similarity_error(
            channel.A, U, self.A, channel.norm
        )
        self._upper = np.triu_indices(self.n, 1)
        self.best_t = min(0.0, float(np.trace(self.V.T @ self.A @ self.V)) / 2)
        self._ceilings: dict[float, float] = {}
        self._bounds: dict[float, float] = {}
        #: Lyapunov solves that the iterative eigenvalues may still use.
        self._solves = int(min(_MOST_SOLVES, _WORK / self.n**3))

    def plane_form(self, t: float) -> Wedge:
        """Return the 4-form that makes the best plane an eigenvector."""
        A, V = self.A - t / 2 * np.eye(self.n), self.V
        Z = np.outer(V[:, 0], V[:, 1]) - np.outer(V[:, 1], V[:, 0])
        image = A @ Z + Z @ A.T
        complement = np.eye(self.n) - V @ V.T
        G = complement @ (A.T @ image + image @ A) @ complement
        # Skew to the last bit, or the form would not vanish on rank two.
        return Wedge(Z, (G - G.T) / np.sum(image**2))

    def as_matrix(self, form: Wedge) -> Array:
        """Return a form's matrix, in the basis of the entries above the diagonal."""
        return form(skew_basis(self.n))[:, self._upper[0], self._upper[1]]

    @cached_property
    def _operator(self) -> Array:
        return self.channel.timebase.pair_operator(self.A)

    def inverse(self, t: float) -> Array:
        """Return W = inv(L - t)."""
        return np.linalg.inv(self._operator - t * np.eye(len(self._operator)))

    def _finish(self, t: float, largest: float, norm: float, form_norm: float) -> float:
        """Turn the eigenvalue and ||W|| into a bound, with allowances for rounding."""
        roundoff = backward_error(self.n**2)
        largest += roundoff * norm**2 * (1 + form_norm)
        shrink = max(0.0, 1 - roundoff * norm * (2 * self.channel.norm - t))
        return t**2 + shrink**2 / largest

    def dense_bound(self, t: float, forms: list[Array]) -> float:
        """Return the best bound on the squared cost at t that these forms give."""
        W = self.inverse(t)
        gram, last = W.T @ W, [len(W) - 1] * 2
        plain = la.eigvalsh(gram, subset_by_index=last)[0]
        bounds = [self._finish(t, plain, math.sqrt(plain), 0.0)]
        for form in forms:
            largest = la.eigvalsh(gram + W.T @ form @ W, subset_by_index=last)[0]
            size = la.norm(form, 1)
            bounds.append(self._finish(t, largest, math.sqrt(plain), size))
        return max(bounds)

    def _apply(self, t: float, form: Wedge | None, z: Array) -> Array:
        """Return W' (I + Psi) W z, by two Lyapunov solves."""
        T = self.A - t / 2 * np.eye(self.n)
        Z = np.zeros_like(T)
        Z[self._upper] = z
        Z = solve_triangular_lyapunov(T, Z - Z.T, dual=True)
        Z = (Z - Z.T) / 2
        Z = solve_triangular_lyapunov(T, Z + form(Z) if form else Z, dual=False)
        return np.asarray((Z - Z.T)[self._upper] / 2)

    def ceiling(self, t: float) -> float:
        """Return about the most that `iterative_bound` can give; this proves nothing.

        A Ritz value is under the top eigenvalue, so a few steps show a hopeless case.
        """
        if t in self._ceilings:
            return self._ceilings[t]
        ceiling = 0.0
        for form in (self.plane_form(t), None):
            z = np.random.default_rng(0).standard_normal(len(self._upper[0]))
            basis, images = np.empty((0, len(z))), []
            for _ in range(_CEILING_STEPS):
                for _ in range(2):
                    z = z - basis @ z @ basis
                basis = np.vstack([basis, z / (la.norm(z) + TINY)])
                images.append(z := self._apply(t, form, basis[-1]))
            ritz = la.eigvalsh(basis @ np.transpose(images))[-1]
            ceiling = max(ceiling, t**2 + 1 / ritz if ritz > 0 else math.inf)
        self._ceilings[t] = ceiling
        return ceiling

    def _lanczos(self, t: float, form: Wedge | None, tolerance: float) -> float:
        """Return the top Ritz value plus its residual, or inf if the work runs out."""

        def apply(z: Array) -> Array:
            self._solves -= 2
            if self._solves < 0:
                raise _OutOfWork
            return self._apply(t, form, z)

        size = len(self._upper[0])
        operator = LinearOperator((size, size), apply, dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        try:
            value, vector = eigsh(operator, 1, which="LA", v0=start, tol=tolerance)
            residual = la.norm(apply(vector[:, 0]) - value[0] * vector[:, 0])
        except (_OutOfWork, ArpackError):
            return math.inf
        return float(value[0] + residual)

    @cached_property
    def _inverse_norm(self) -> float:
        """About ||W|| where it is largest, for the rounding allowances alone."""
        return _NORM_SAFETY * math.sqrt(
            self._lanczos(self.best_t, None, _NORM_TOLERANCE)
        )

    def iterative_bound(self, t: float, enough: float) -> float:
        """Return a bound on the squared cost at t, from Lanczos iterations."""
        bound, norm = t**2, self._inverse_norm
        for form in (self.plane_form(t), None):
            largest = self._lanczos(t, form, _LANCZOS_TOLERANCE)
            if math.isfinite(largest + norm):
                size = form.size if form else 0.0
                bound = max(bound, self._finish(t, largest, norm, size))
            if bound >= enough:
                break
        return bound

    def bound(self, t: float, enough: float) -> float:
        """Return a bound on the squared cost at t."""
        if t not in self._bounds:
            self._bounds[t] = (
                self.iterative_bound(t, enough)
                if self.iterative
                else self.dense_bound(t, [self.as_matrix(self.plane_form(t))])
            )
        return self._bounds[t]


class _OutOfWork(Exception):
    pass


def over_all_t(
    bound: Callable[[float, float], float],
    first: float,
    upper: float,
    known: float,
    points: int,
) -> float:
    """Return a lower bound on the cost of a pair, if that cost is under `upper`.

    `bound(t, enough)` bounds the squared cost at t. The work starts at `first`, and
    ends early when it cannot improve on `known`.
    """
    least_t, enough = -upper / math.sqrt(2), _ENOUGH * upper**2
    first = max(first, least_t)
    values = {first: bound(first, enough)}
    for t in sorted({least_t, 0.0} - {first}):
        if min(values.values()) <= known**2:
            return 0.0
        values[t] = bound(t, enough)
    while True:
        least, t = min(
            _between(a, values[a], b, values[b])
            for a, b in itertools.pairwise(sorted(values))
        )
        ceiling = min(upper**2, *values.values())
        # Digits are worth the work only where the bracket is about to close.
        slack = max(_PRECISION * ceiling, _FRACTION_OF_GAP * (upper**2 - ceiling))
        if least >= ceiling - slack or ceiling <= known**2 or len(values) >= points:
            return math.sqrt(max(0.0, min(least, upper**2)))
        value = bound(t, enough)
        if value <= t**2 or t in values:  # The work ran out.
            return math.sqrt(max(0.0, min(least, upper**2)))
        values[t] = max(value, least)


def _between(a: float, at_a: float, b: float, at_b: float) -> tuple[float, float]:
    """Return the least that concavity allows between two points, and where."""
    slope = (at_b - at_a) / (b - a)
    t = min(max((a + b) / 2 - slope / 4, a), b)
    return at_a + slope * (t - a) - 2 * (t - a) * (b - t), t


def compound_bound(compound: Compound, upper: float, known: float) -> float:
    """Return a lower bound on the radius, which is at most `upper`."""
    least_t = -upper / math.sqrt(2)
    if compound.iterative and any(
        compound.ceiling(t) <= known**2
        for t in (max(compound.best_t, least_t), 0, least_t)
    ):
        return 0.0
    points = MOST_POINTS if compound.n <= _FEW_STATES else _FEWER_POINTS
    level = over_all_t(compound.bound, compound.best_t, upper, known, points)
    return level - compound.allowance
