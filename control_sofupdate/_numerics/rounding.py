"""The allowances for rounding that the proofs share."""

import math

from .._base.arrays import EPS


def unit_roundoff(order: int) -> float:
    """Return the relative backward error allowed to one LAPACK call of this order.

    Soundness of every proof rests on it. LAPACK's own error estimates use eps / 2.
    Worst-case theory has a power of the order, which sums of independent errors reduce
    to its square root.
    """
    return (2 + math.sqrt(order)) * EPS
