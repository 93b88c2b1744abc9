"""How the generators at one bus share its reactive output: by MATPOWER's rule."""

import numpy as np

from .._base.arrays import EPS, Array

#: Ranges that add up to less than this, in Mvar, are none. It is MATPOWER's value.
_NO_RANGE = 10 * EPS


def share_reactive(total: Array, at: Array, low: Array, high: Array) -> Array:
    """Return each generator's output, given the `total` of the bus that it is `at`.

    All generators at a bus stand at the same fraction of the way from `low` to `high`.
    An infinite limit counts as the size of the total plus those of the bus's finite
    limits. Where the ranges are zero, all miss their limits by the same amount.
    """

    def at_bus(values: Array) -> Array:
        return np.bincount(at, values)[at]

    limits = np.array([low, high])
    finite = np.isfinite(limits)
    proxy = abs(total) + at_bus(np.where(finite, abs(limits), 0).sum(axis=0))
    low, high = np.where(finite, limits, np.sign(limits) * proxy)
    ranged = abs(at_bus(high - low)) >= _NO_RANGE
    weight = np.where(ranged, high - low, 1.0)
    weight /= at_bus(weight)
    # Huge limits stand for none, and would swamp the total. So start from the middle
    # of each range, and share out once more what rounding has left.
    output: Array = (low + high) / 2
    for _ in range(2):
        output = output + weight * (total - at_bus(output))
    return output
