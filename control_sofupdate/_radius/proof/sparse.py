"""A lower bound for a sparse loop that is dissipative.

Inequality
    If the symmetric part of M is at most -m I, with m > 0, then x'x decays under M + X
    whenever ||X||_2 < m. In discrete time m = 1 - ||M||_2 does the same. The bound is
    exact for a symmetric M, and 0 if M is not dissipative in its coordinates.

Rounding
    `dissipativity_margin` allows for its own factorisation, and for a few roundings in
    each entry of M's factors. The factor B K may have lost more than that by
    cancellation, so its worst-case error, times ||C||, is taken off too.

Reference
    ``docs/guarantees.rst``, on sparse loops.
"""

import scipy.linalg as la

from ..._base.arrays import EPS
from ..._model.loop import Loop
from ..._stability.dissipative import dissipativity_margin


def sparse_lower_bound(loop: Loop) -> float:
    """Return a lower bound on the complex radius, and so on the real ones, or 0."""
    plant = loop.plant
    margin = dissipativity_margin(loop.M, plant.timebase)
    terms = la.norm(abs(plant.B) @ abs(loop.K)) * la.norm(plant.C)
    return max(0.0, margin - float(len(loop.K) * EPS * terms))
