"""A lower bound for a sparse loop that is dissipative.

Inequality
    If the symmetric part of M is at most -m I, with m > 0, then x'x decays under M + X
    whenever ||X||_2 < m. In discrete time m = 1 - ||M||_2 does the same. The bound is
    exact for a symmetric M, and 0 if M is not dissipative in its coordinates.

Rounding
    `dissipativity_margin` allows for its own factorisation, and for a few roundings in
    each entry of M's factors. The factor B K may have lost more than that by
    cancellation, so `Loop.feedback_rounding` is taken off too.

Reference
    ``docs/guarantees.rst``, on sparse loops.
"""

from ..._model.loop import Loop
from ..._stability.dissipative import dissipativity_margin


def sparse_lower_bound(loop: Loop) -> float:
    """Return a lower bound on the complex radius, and so on the real ones, or 0."""
    margin = dissipativity_margin(loop.M, loop.plant.timebase)
    return max(0.0, margin - loop.feedback_rounding)
