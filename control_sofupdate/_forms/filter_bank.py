"""Controllers that are linear in their numbers: gains on a bank of fixed filters.

PI, PID, a stabiliser, and a user's own controller with its poles held are all of this
kind. The filters stand before the gains or after them. That makes no difference to the
controller, but it does to the loop: with two outputs and one input, an integrator on
each output would leave a pole at zero that no gain can move.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._model.controller import Controller
from .._model.generalised import GeneralisedPlant
from .._model.plant import Plant
from .._model.system import System
from .._numerics.timebase import Timebase


def side_by_side(filters: Sequence[System]) -> System:
    """Return filters that share no signal as one system."""
    A, B, C, D = (block_diagonal(parts) for parts in zip(*filters, strict=True))
    return System(A, B, C, D, filters[0].timebase)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return `scipy.linalg.block_diag`, whose empty blocks vary with its version."""
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    matrix = np.zeros(corners[-1])
    for block, (top, left) in zip(blocks, corners, strict=False):
        matrix[top : top + len(block), left : left + block.shape[1]] = block
    return matrix


def on_bank(
    form: type[Controller],
    plant: Plant,
    sign: int,
    bank: System,
    signals: Array,
    after: bool = False,
) -> Controller:
    """Return the controller with a gain from each signal of `bank` to each input u.

    `signals[i, c]` is the signal that the user's number (i, c) multiplies, or -1. If
    the bank stands `after` the gains it is transposed, and `signals[i, c]` is instead
    the flat index, in F, of the pair of a signal and an output y.
    """
    (m, p), (A, B, C, D) = plant.gain_shape, bank
    count, k = len(C), len(A)
    if after:
        A, B, C = A.T, np.hstack([np.zeros((k, p)), C.T]), np.pad(B.T, ((0, p), (0, 0)))
        D = np.block([[np.zeros((m, p)), D.T], [np.eye(p), np.zeros((p, count))]])
        shape, positions = (count, p), signals
    else:
        B, C = np.pad(B, ((0, 0), (0, m))), np.pad(C, ((m, 0), (0, 0)))
        D = np.block(
            [[np.zeros((m, D.shape[1])), np.eye(m)], [D, np.zeros((count, m))]]
        )
        shape = m, count
        positions = np.where(signals < 0, -1, count * np.arange(m)[:, None] + signals)
    mask = np.isin(np.arange(shape[0] * shape[1]), positions).reshape(shape)
    fixed = GeneralisedPlant(System(A, B, C, D, plant.timebase), *shape[::-1])
    signs = np.full(positions.shape, sign)
    return form(sign, None if mask.all() else mask, fixed, positions, signs)


def with_terms(
    form: type[Controller],
    plant: Plant,
    sign: int,
    allowed: Array,
    terms: System,
    names: list[str],
) -> Controller:
    """Return the sum of named (m, p) gains, each times one output of `terms`.

    Each channel in use gets a copy of the filter, on the side that has fewer.
    """
    (m, p), count = plant.gain_shape, len(names)
    after = bool(allowed.any(axis=1).sum() < allowed.any(axis=0).sum())
    used = np.asarray(allowed.any(axis=int(after)))
    unused = System.static(np.zeros((count, 1)), plant.timebase)
    bank = side_by_side([terms if live else unused for live in used])
    i, term, j = np.indices((m, count, p))
    signals = (i * count + term) * p + j if after else j * count + term
    signals = np.where(allowed[:, None], signals, -1).reshape(m, -1)
    blocks = {name: (0, m, k * p, (k + 1) * p) for k, name in enumerate(names)}
    return replace(on_bank(form, plant, sign, bank, signals, after), blocks=blocks)


def sampled(timebase: Timebase, *continuous: ArrayLike) -> System:
    """Return the filter (A, B, C, D); in discrete time, behind a zero-order hold."""
    A, B, C, D = (np.array(part, float) for part in continuous)
    if timebase.discrete:
        packed = np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
        A, B = np.hsplit(la.expm(timebase.period * packed)[: len(A)], [len(A)])
    return System(A, B, C, D, timebase)
