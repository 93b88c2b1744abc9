"""The notches of a user's transfer function, as factors of its numerators that stay.

Each numerator is a held factor times a quotient, and only the quotient is tuned. All
coefficients are in descending powers.
"""

import numpy as np
from scipy.linalg import convolution_matrix

from .._base.arrays import TINY, Array
from .._numerics.timebase import Timebase
from .notch_roots import find_notches

# A coefficient is zero if its terms cancel to this share of their size.
_CANCELLED = 1e-12
# A factor and a quotient must give each coefficient back to this share of its terms.
_DIVIDES = 1e-9


def _from_roots(roots: Array) -> Array:
    found, sizes = np.poly(roots).real, np.poly(-abs(roots))
    return np.atleast_1d(np.where(abs(found) > _CANCELLED * sizes, found, 0.0))


def split(
    numerator: Array, denominator: Array, timebase: Timebase
) -> tuple[Array, Array]:
    """Return the factor that holds the notches' zeros, and the quotient, padded."""
    zeros = np.roots(numerator)
    notches = find_notches(zeros, np.roots(denominator), timebase)
    if held := [k for notch in notches for k in notch.zeros]:
        factor = _from_roots(zeros[held])
        quotient = np.trim_zeros(numerator)[0] * _from_roots(np.delete(zeros, held))
        quotient = np.pad(quotient, (len(numerator) - len(quotient), 0))
        if _divides(multiplier(factor, len(numerator)), quotient, numerator):
            return factor, quotient
    return np.ones(1), numerator


def multiplier(factor: Array, length: int) -> Array:
    """Return the matrix that takes a padded quotient to its numerator."""
    return np.asarray(convolution_matrix(factor, length)[-length:])


def _divides(H: Array, quotient: Array, numerator: Array) -> bool:
    error = abs(H @ quotient - numerator)
    return bool((error <= _DIVIDES * (abs(H) @ abs(quotient))).all())


def divided(H: Array, numerator: Array, free: Array) -> Array:
    """Return the quotient, of which only the `free` coefficients are not zero."""
    quotient = np.zeros(len(H))
    if np.isfinite(numerator).all():
        # Each coefficient counts by its own size, whatever the unit of time.
        sizes = np.where(numerator, abs(numerator), abs(numerator).max() + TINY)
        terms = H[:, free] / sizes[:, None]
        units = np.linalg.norm(terms, axis=0)
        quotient[free] = np.linalg.lstsq(terms / units, numerator / sizes)[0] / units
        if _divides(H, quotient, numerator):
            return quotient
    raise ValueError(
        "The controller has a notch, which these coefficients would not keep. To bound "
        "it, tune it in a form: design_sof(sys, initial=K, bounds=..., "
        "controller=controllers.pid(filter_time) * controllers.notch())."
    )


def inner_box(
    H: Array, low: Array, high: Array, quotient: Array
) -> tuple[Array, Array]:
    """Return bounds on the quotient within which the numerator keeps to its own.

    They lie around this quotient, scaled if its numerator is outside. The room of each
    coefficient is shared among its terms, by their sizes.
    """
    now = H @ quotient
    ends = np.sort(np.array([low, high])[:, now != 0] / now[now != 0], axis=0)
    least, most = ends[0].max(initial=-np.inf), ends[1].min(initial=np.inf)
    if least > most:
        raise ValueError(
            "No multiple of the controller is within the bounds, and its notch ties "
            "the coefficients together. Pass wider bounds, or tune it in a form."
        )
    scale = np.clip(1, least, most)
    terms = abs(H * quotient)
    i, j = np.nonzero(terms)
    shares = abs(quotient[j]) / terms.sum(axis=1)[i]
    room = np.maximum([scale * now - low, high - scale * now], 0)[:, i] * shares
    steps = np.full((2, len(quotient)), np.inf)
    for step, limit in zip(steps, np.where(H[i, j] > 0, room, room[::-1]), strict=True):
        np.minimum.at(step, j, limit)
    return scale * quotient - steps[0], scale * quotient + steps[1]
