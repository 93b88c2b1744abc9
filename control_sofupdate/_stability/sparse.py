"""The least stable poles of a large sparse matrix. The search can miss one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from .._base.arrays import EPS, Array
from .._numerics.lowrank import SparsePlusLowRank
from .._numerics.timebase import Timebase

_NEAREST = 6  # Poles computed around each point.
_STEPS = 40  # Arnoldi steps of a survey.
_RATIO = 30.0  # Between the scales of two surveys.
_FOLLOW_UPS = 6  # Places from the surveys that are looked at closely.


def critical_poles(M: SparsePlusLowRank, timebase: Timebase) -> Array:
    """Return poles near the boundary or beyond it.

    First come the poles nearest the boundary's real points. Short Arnoldi runs
    then survey the spectrum on every scale up to the matrix's norm, and each
    place where they hint at a less stable pole is solved to convergence.
    """
    size = M.size_bound() + EPS
    start = np.random.default_rng(0).standard_normal(M.shape[0])
    # Slightly outside, so that a pole on the boundary leaves the shift regular.
    points = [timebase.point(omega) for omega in timebase.real_frequencies]
    poles = np.concatenate(
        [
            _nearest(M, z + 1e-9 * size * timebase.outward(z), start, timebase)
            for z in points
        ]
    )
    hints = [_ritz_values(M.matvec, start)]
    nearest = max(np.abs(poles[:, None] - points).min(), 1e-9 * size)
    scale, last = 10 * nearest, 1 / nearest if timebase.discrete else size
    while scale < last:
        shift = timebase.from_continuous(scale * (1 + 1e-3))
        ritz = _ritz_values(M.resolvent(shift), start)
        hints.append(shift - 1 / ritz[ritz != 0])
        scale *= _RATIO
    places = np.concatenate(hints)
    places = places[(places.imag >= 0) & (abs(places) <= size)]
    for _ in range(_FOLLOW_UPS):
        worst = timebase.degree(poles).min()
        places = places[timebase.degree(places) < worst - 1e-6 * abs(worst)]
        if not places.size:
            break
        place = complex(places[np.argmin(timebase.degree(places))])
        found = _nearest(M, place + 1e-6 * abs(place), start)
        poles = np.r_[poles, found]
        reach = np.abs(found - place).min() if found.size else 0.0
        places = places[abs(places - place) > reach]
    return _distinct(poles)


def _nearest(
    M: SparsePlusLowRank, shift: complex, start: Array, timebase: Timebase | None = None
) -> Array:
    """Return poles near `shift`. With a timebase, finding none is an error."""
    kind = complex if shift.imag else float
    inverse = LinearOperator(M.shape, M.resolvent(shift), dtype=kind)

    def poles(tolerance: float, restarts: int) -> Array:
        options = {"v0": start.astype(kind), "ncv": 30, "return_eigenvectors": False}
        try:
            values = eigs(inverse, _NEAREST, tol=tolerance, maxiter=restarts, **options)
        except ArpackNoConvergence as error:
            values = error.eigenvalues
        return np.asarray(shift - 1 / values, dtype=complex)

    found = poles(1e-10, 20 if timebase else 4)
    if timebase is None or found.size:
        return found
    # A dense cluster does not resolve. Rough values serve if the boundary is far off.
    for tolerance in (1e-4, 1e-2):
        found = poles(tolerance, 20)
        error = tolerance * np.abs(found - shift)
        if found.size and (abs(timebase.degree(found)) > 10 * error).all():
            return found
    raise RuntimeError(
        f"The iterative stability check found no pole near {shift.real:.3g}: the poles "
        "there are too clustered or too ill-conditioned. Pass a dense plant, or reduce "
        "the model."
    )


def _ritz_values(apply: Callable[[Array], Any], start: Array) -> Array:
    """Return the Ritz values of one Arnoldi run that are roughly converged."""
    basis = np.zeros((_STEPS + 1, len(start)))
    hessenberg = np.zeros((_STEPS + 1, _STEPS))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, _STEPS + 1):
        w = apply(basis[k - 1])
        for _ in range(2):
            overlap = basis[:k] @ w
            w = w - overlap @ basis[:k]
            hessenberg[:k, k - 1] += overlap
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        if length <= 100 * EPS * np.abs(hessenberg).max():
            break
        basis[k] = w / length
    values, vectors = np.linalg.eig(hessenberg[:k, :k])
    settled = length * abs(vectors[-1]) <= 0.05 * abs(values)
    return np.asarray(values[settled], dtype=complex)


def _distinct(poles: Array) -> Array:
    """Drop the poles that were found twice, and complete the conjugate pairs."""
    kept: list[complex] = []
    for pole in poles:
        same = 1e-7 * abs(pole)
        upper = complex(pole.real, abs(pole.imag) if abs(pole.imag) > same else 0)
        if all(abs(upper - other) > same for other in kept):
            kept.append(upper)
    return np.array(kept + [pole.conjugate() for pole in kept if pole.imag])
