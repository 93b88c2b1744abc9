"""The allowances for rounding that the proofs share."""

import math

from .._base.arrays import EPS


def backward_error(order: int) -> float:
    """Return the relative backward error allowed to one LAPACK call of this order.

    Soundness of every proof rests on it; larger is safer. LAPACK's own error estimates
    use the unit roundoff, eps / 2. Worst-case theory has a power of the order, which
    sums of independent errors reduce to its square root.
    """
    return (2 + math.sqrt(order)) * EPS
