"""Stability of a dense matrix, from all of its poles.

**Inequality.** Let T be the Schur form of an irreducible block, with every pole inside
the boundary. Let S = -(T'P + PT) for a symmetric P, or S = P - T'PT in discrete time.
If T + E has an eigenvector v on the boundary, then v*Sv <= 2 ||P|| ||E|| v*v. So no E
with 2 ||P|| ||E|| < lambda_min(S) makes T unstable (Hewer and Kenney, SIAM J. Control
Optim. 26, 1988). P is solved for S = I, and S is then formed again from it.

That bound is weak for a very non-normal T. Then sigma_min(z - T) > ||E|| is tested
instead, at the boundary's nearest point z to every pole and between those points.
This is a numerical test at finitely many points, where the first is a proof.

**Rounding.** ||E|| is (order + terms + 24) eps times the Frobenius norm of the terms
that were summed to give the block, after balancing. It covers that sum, of `terms`
products, and the backward error of the QR algorithm. It is an allowance, and no
worst-case bound. In a close call the norm of MU - UT takes the place of the 24.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._base.arrays import EPS, Array
from .._numerics.compensated import matmul_terms, total
from .._numerics.lyapunov import solve_triangular_lyapunov
from .._numerics.timebase import Timebase
from .._numerics.triangular import BalancedSchur, complex_schur, solve_shifted
from .blocks import block_labels, members

#: Soundness: the QR algorithm's backward error, in eps ||M||_F, besides the order. It
#: reaches half of this on small matrices, which take the most sweeps for each pole.
_QR_ERROR = 24
#: Soundness: the products in an entry, where the caller names none. Larger is safer; at
#: least 2, because a loop of one input and one output has that many.
_TERMS = 2
#: Soundness: a pole that is inside by less than this share of the largest one counts as
#: on the boundary, even in a block of its own. It may be a rounded integrator.
_RESOLUTION = 4 * EPS
#: Effort only: up to this order one Schur form serves all the blocks, at first.
_TOGETHER = 64
#: Effort only: up to this order a close call is tested again with the QR algorithm's
#: error measured. Above, that is a small part of the allowance.
_MEASURED = 100
#: Effort only: columns of workspace, which let LAPACK use its blocked algorithms.
_WORKSPACE = 80
#: Soundness: steps of inverse iteration, which estimates sigma_min from above. Larger
#: is safer; at least 2, because k steps from a random start can leave the estimate
#: about order^(1 / 2k) times too high. With 3 that is a factor of 4 at 4,000 states.
_STEPS = 3
#: Soundness: the boundary is sampled again beside each point where sigma_min is within
#: this factor of the allowance. Larger is safer; at least 4, because the estimate can
#: be that much too high (`_STEPS`). The rest is a margin for dips between points.
_CLOSE_CALL = 100.0
#: Soundness: the parts into which such an interval is cut. Larger is safer; at least 2,
#: because 1 adds no point. The value is a choice: no finite number gives a proof.
_REFINEMENT = 8
#: Effort only: entries in the vectors that are solved for at once (64 MB).
_ENTRIES = 4_000_000


def dense_poles(
    M: Array, size: Array, timebase: Timebase, terms: int = _TERMS
) -> tuple[bool, Array]:
    """Return whether M is stable by more than rounding, and its poles in no order.

    `size` is at least ``abs(M)``: entry by entry, the size of what was summed.
    """
    if not blas.dnrm2(size.ravel()) < np.inf:
        raise ValueError("The closed-loop matrix overflows; rescale the plant.")
    labels = block_labels(size)
    if labels is None:
        return _test(M, size, timebase, terms)
    if len(M) <= _TOGETHER:
        # The QR algorithm keeps the blocks of a block diagonal matrix apart.
        order = labels.argsort(kind="stable")
        inside = labels[order, None] == labels[order]
        diagonal = (X.take(order, 0).take(order, 1) * inside for X in (M, size))
        T, poles, allowance, _ = _schur(*_balanced(*diagonal), terms)
        if timebase.degree(poles).min() > allowance and _has_lyapunov_margin(
            T, allowance, timebase
        ):
            return True, poles
    results = [
        _test(M[np.ix_(block, block)], size[np.ix_(block, block)], timebase, terms)
        for block in members(labels)
    ]
    poles = np.concatenate([result[1] for result in results])
    return all(result[0] for result in results) and are_resolved(poles, timebase), poles


def stable_schur(M: Array, timebase: Timebase) -> BalancedSchur | None:
    """Return the Schur form of an irreducible M, if that proves M stable.

    This is the first test of `dense_poles`, for a caller that needs the form as well.
    None decides nothing.
    """
    size = abs(M)
    if not blas.dnrm2(size.ravel()) < np.inf or block_labels(size) is not None:
        return None
    units = balancing_units(size)
    M = M / units[:, None] * units
    T, poles, allowance, U = _schur(M, abs(M), _TERMS, vectors=True)
    stable = _has_margin(T, poles, allowance, timebase)
    return BalancedSchur(units, T, U) if stable else None


def are_resolved(poles: Array, timebase: Timebase) -> bool:
    """Tell whether every pole is inside by more than the rounding of the largest."""
    return bool(timebase.degree(poles).min() > _RESOLUTION * abs(poles).max())


def _test(M: Array, size: Array, timebase: Timebase, terms: int) -> tuple[bool, Array]:
    """Test one block."""
    if len(M) == 1:
        poles = M[0].astype(complex)
        return bool(timebase.degree(poles)[0] > (1 + terms) * EPS * size[0, 0]), poles
    balanced = _balanced(M, size)
    stable, poles = _test_as_scaled(*balanced, timebase, terms)
    if not stable and balanced[0] is not M and timebase.degree(poles).min() > 0:
        # Balancing can worsen the poles' condition (Watkins, ETNA 23, 2006).
        second = _test_as_scaled(M, size, timebase, terms)
        if second[0]:
            return second
    return stable, poles


def _test_as_scaled(
    M: Array, size: Array, timebase: Timebase, terms: int
) -> tuple[bool, Array]:
    T, poles, allowance, _ = _schur(M, size, terms)
    stable = _has_margin(T, poles, allowance, timebase)
    if not stable and len(M) <= _MEASURED and timebase.degree(poles).min() > 0:
        T, poles, allowance, _ = _schur(M, size, terms, measure=True)
        stable = _has_margin(T, poles, allowance, timebase)
    return stable, poles


def _has_margin(T: Array, poles: Array, allowance: float, timebase: Timebase) -> bool:
    return bool(timebase.degree(poles).min() > allowance) and (
        _has_lyapunov_margin(T, allowance, timebase)
        or _is_regular_on_boundary(T, poles, allowance, timebase)
    )


def balancing_units(size: Array) -> Array:
    """Return the powers of two that balance the couplings between the states."""
    # Left in, a diagonal near 1 would hide the scaling of a quickly sampled loop.
    couplings = size.copy(order="F")
    couplings.flat[:: len(size) + 1] = 0
    return np.asarray(lapack.dgebal(couplings, scale=1, permute=0, overwrite_a=1)[3])


def _balanced(M: Array, size: Array) -> tuple[Array, Array]:
    """Scale the states by powers of two, so that their units do not matter."""
    units = balancing_units(size)
    if not np.count_nonzero(units - 1):
        return M, size
    return M / units[:, None] * units, size / units[:, None] * units


def _schur(
    M: Array, size: Array, terms: int, measure: bool = False, vectors: bool = False
) -> tuple[Array, Array, float, Array]:
    """Return the real Schur form, the poles, the allowance, and any Schur vectors."""
    n, unit = len(M), EPS * blas.dnrm2(size.ravel())
    T, _, real, imaginary, U, _, info = lapack.dgees(
        bool, M, compute_v=measure or vectors, lwork=_WORKSPACE * n
    )
    if info:
        raise np.linalg.LinAlgError("The QR algorithm did not find the loop's poles.")
    poles = real.astype(complex)
    poles.imag = imaginary
    error = _QR_ERROR * unit
    if measure:
        with np.errstate(all="ignore"):  # An overflow fails the test.
            residual = total([*matmul_terms(M, U + 0j), *matmul_terms(U, -T + 0j)])
        error = blas.dnrm2(residual.real.ravel())
    return T, poles, (n + terms) * unit + error, U


@np.errstate(all="ignore")  # An overflow fails the test.
def _has_lyapunov_margin(T: Array, allowance: float, timebase: Timebase) -> bool:
    """Prove that no perturbation within the allowance destabilises a stable T."""
    n = len(T)
    identity = np.eye(n)
    # These are the equations of T', which is as far from instability as T.
    if timebase.discrete:
        inverse = lapack.dgesv(T + identity, identity)[2]
        P = solve_triangular_lyapunov(
            identity - 2 * inverse, -inverse @ inverse.T, True
        )
        P += P.T
        residual = T @ P @ T.T - P + identity
        # The two products err by n eps ||T||^2 ||P|| in all, and the 1 is for the sums.
        rounding = allowance * (1 + blas.dnrm2(T.ravel("K")))
    else:
        P = solve_triangular_lyapunov(T, -0.5 * identity, True)
        P += P.T
        half = T.dot(P)
        residual = half + half.T + identity
        # Larger is safer; at least 2, because the error of TP, which is at most
        # allowance ||P||, enters the residual twice: as it is, and transposed.
        rounding = 2 * allowance
    # Larger is safer; at least 2, because a perturbation E adds both EP and PE'. It is
    # the 2 of the inequality above, in either timebase.
    loss = (2 * allowance + rounding) * blas.dnrm2(P.ravel("K"))
    return bool(blas.dnrm2(residual.ravel("K")) + loss < 1)


def _is_regular_on_boundary(
    T: Array, poles: Array, allowance: float, timebase: Timebase
) -> bool:
    """Tell whether z - T is further than the allowance from singular at every pole."""
    T = complex_schur(T)[0]
    at_poles = np.unique(np.r_[timebase.real_frequencies, timebase.frequency(poles)])
    omega = np.unique(np.r_[at_poles, (at_poles[1:] + at_poles[:-1]) / 2])
    margins = _relative_singular_values(T, omega, allowance, timebase)
    if not (margins > 1).all():
        return False
    close = np.minimum(margins[1:], margins[:-1]) < _CLOSE_CALL
    finer = np.linspace(omega[:-1][close], omega[1:][close], _REFINEMENT, False)[1:]
    return bool(
        (_relative_singular_values(T, finer.ravel(), allowance, timebase) > 1).all()
    )


@np.errstate(all="ignore")  # An overflow gives 0 or nan, and either fails the test.
def _relative_singular_values(
    T: Array, omega: Array, allowance: float, timebase: Timebase
) -> Array:
    """Estimate sigma_min(z - T) / allowance at each frequency, by inverse iteration."""
    margins, width = np.empty(len(omega)), max(1, _ENTRIES // len(T))
    start = np.random.default_rng(0).standard_normal((len(T), 1))
    for first in range(0, len(omega), width):
        some = slice(first, first + width)
        points = np.array([timebase.point(frequency) for frequency in omega[some]])
        x = np.tile(start / np.linalg.norm(start), len(points))
        for step in range(_STEPS):
            x = solve_shifted(T, points, allowance * x, bool(step % 2))
            lengths = np.linalg.norm(x, axis=0)
            x = x.conj() / lengths
        margins[some] = 1 / lengths
    return margins
