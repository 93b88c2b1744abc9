"""Nyquist's criterion on measured data.

det(I + L) is multiplied by (s - q) / (s + w) for each pole q of the controller and each
integrator of the plant, with any stable w. The product has the closed loop's poles as
its zeros, hidden ones too, and no pole on the boundary. So the contour needs no
indenting, and each half turn along it is one unstable pole more or less than the plant
has. In discrete time z - 1 stands for s.
"""

import math

import numpy as np

from .._base.arrays import TINY, Array
from .._model.feedback import Feedback
from .band import Band, loop_on_grid, misses

# Soundness, all, and smaller is safer. The phase may turn this far between neighbours.
_JUMP = math.pi / 2
# Between the two lowest points the product must level off to this slope, and be real
# within this angle. If not, the loop has a pole at rest or too near it to be placed.
# It must be as real at the highest point.
_LEVEL = 0.3
# A resonance between two samples is ignored if it moves det(I + L) by under this share.
_FAINT = 0.02
# A step of the data stands out if it is this many times those two and three away.
_STANDS_OUT = 6.0
# Rounding only: a step under this share of a sample is none.
_ROUNDING = 1e-12
# Samples are far apart at this ratio, and a step is large at this share of their size.
_FAR, _LARGE = 1.1, 0.3
# Soundness, and larger is safer: the loop gain must be this factor from 1 at the ends.
# It is under a search's factor, which leaves that room to move.
_CLEAR = 1.4


class Undecided(Exception):
    """The data does not settle the verdict, for the reason given."""


def controller_poles(feedback: Feedback) -> Array:
    """Return them as s, or as z - 1."""
    if not (fixed := feedback.controller.fixed):
        return np.empty(0)
    return np.linalg.eigvals(fixed.closed(feedback.F).centred().A)


def _cosines(vectors: Array) -> Array:
    """Return the cosine of the angle between each row and the next."""
    units = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + TINY)
    return np.asarray((units[1:] * units[:-1].conj()).sum(axis=1).real)


def unresolved(omega: Array, G: Array) -> Array:
    """Tell for each pair of neighbours whether a resonance lies between them.

    Then a step that stands out runs against those on both sides. Or, on a coarse grid,
    the response is smooth on both sides, and turns about at a peak. Noise does neither.
    Between samples that are far apart, any large step at a sharp bend may hide one.
    """
    for axis in 1, 2:  # No choice of units may hide a signal.
        G = G / (np.median(abs(G).max(axis, keepdims=True), axis=0) + TINY)
    G = G.reshape(len(G), -1)
    steps = np.diff(G, axis=0)

    def around(values: Array, *shifts: int) -> Array:
        padded = np.pad(values, 3, "edge")
        return np.array([padded[3 + k : 3 + k + len(steps)] for k in shifts])

    lengths, turns = np.linalg.norm(steps, axis=1), _cosines(G)
    bends = around(_cosines(steps), -1, 0) < 0
    others = around(lengths, -3, -2, 2, 3).max(axis=0)
    alone = lengths > _STANDS_OUT * others + _ROUNDING * np.linalg.norm(G[1:], axis=1)
    smooth = around(turns, -2, -1, 1, 2).min(axis=0) > 0.5
    sizes = around(np.linalg.norm(G, axis=1), -1, 0, 1, 2)
    peak = sizes[1] * sizes[2] > sizes[0] * sizes[3]
    far = (omega[1:] > _FAR * omega[:-1]) & (lengths > _LARGE * sizes[1:3].min(axis=0))
    return np.asarray(
        (bends.all(axis=0) & alone)
        | ((turns < 0) & smooth & peak)
        | (bends.any(axis=0) & far)
    )


def extra_unstable_poles(
    feedback: Feedback, band: Band, integrators: int, omega: Array, resonant: Array
) -> int | None:
    """Return how many more the loop has than the plant, or None for a pole at rest.

    `omega` has the data's own frequencies, and `resonant` is `unresolved` of them.
    """
    if band.flaw:
        raise Undecided(band.flaw)
    loop, timebase = loop_on_grid(feedback), feedback.given.timebase
    grid, s = loop.samples.omega, loop.samples.offsets[:, None]
    poles = np.r_[controller_poles(feedback), np.zeros(integrators)]
    G = loop.samples.G
    returned = np.eye(G.shape[1]) - G @ loop.K
    difference = np.linalg.det(returned)
    factors = (s - poles) / (s + min(band.low, 1))
    product = difference * factors.prod(axis=1)
    if not (np.isfinite(product).all() and product.all()):
        raise Undecided("det(I + L) is zero or overflows")
    slope = math.log(abs(product[1] / product[0])) / math.log(grid[1] / grid[0])
    if not (abs(slope) < _LEVEL and abs(np.sin(np.angle(product[0]))) < _LEVEL):
        return None
    if missed := misses(feedback, band, _CLEAR):
        hint = "; if you know the integrators, pass them to sof.measured"
        hint *= "bottom" in missed
        raise Undecided(
            f"the band, {band.text}, misses a crossover, with {missed}{hint}"
        )
    phase, own = np.unwrap(np.angle(product)), np.searchsorted(grid, omega)
    # A resonance runs clockwise from one sample to the next, on a circle of unknown
    # size. That can enclose 0 only if the straight way is anticlockwise about it.
    ratios = difference[own[1:]] / difference[own[:-1]]
    enclosing = resonant & (ratios.imag > 0) & (abs(np.log(ratios)) > _FAINT)
    jumps = "the phase of det(I + L) jumps"
    for what, points, found in (
        (jumps, omega, abs(np.diff(phase[own])) > _JUMP),
        (jumps, grid, abs(np.diff(phase)) > _JUMP),
        ("a resonance may lie", omega, enclosing),
    ):
        for k in np.flatnonzero(found)[:1]:
            low, high = points[k : k + 2] / timebase.period
            raise Undecided(
                f"{what} between the points at {low:.4g} and {high:.4g} {timebase.unit}"
            )
    # Past the grid the loop gain is under 1, so I + L goes to I with no whole turn.
    ends = np.r_[factors[-1], np.linalg.eigvals(returned[-1])]
    left = 0.0 if timebase.discrete else np.angle(ends).sum()
    if abs(math.sin(last := phase[-1] - left)) > _LEVEL:
        raise Undecided("det(I + L) is not real at the highest frequency")
    return round(float(phase[0] - last) / math.pi)
