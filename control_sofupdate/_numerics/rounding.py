"""The allowances for rounding that the proofs share."""

import math

from .._base.arrays import EPS


def backward_error(order: int) -> float:
    """Return the relative backward error allowed to one LAPACK call of this order.

    Soundness of every proof rests on it; larger is safer. LAPACK's own error estimates
    use the unit roundoff, eps / 2. Worst-case theory has a power of the order, which
    sums of independent errors reduce to its square root.

    It does not cover the QR iteration's Schur form, whose residual reaches 13 eps times
    the Frobenius norm at orders 3 to 50, nor the orthogonality of computed eigenvectors
    or singular vectors. A proof must measure those, or allow for them separately.
    """
    return (2 + math.sqrt(order)) * EPS
