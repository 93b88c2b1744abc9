"""Validation of `structure`: (E, H), a pattern of entries, or parameter directions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import control as ct
import numpy as np
import scipy.sparse as sp

from .._base import limits
from .._base.arrays import Array, MatrixLike, as_mask, as_matrix
from .._model.feedback import Feedback
from .directions import Directions

#: (E, H), a boolean pattern, or a list of directions.
StructureLike: TypeAlias = MatrixLike | Sequence[MatrixLike]


@dataclass(frozen=True, eq=False)
class Structure:
    """The perturbations E X H, with X free or in the span of `directions`."""

    kind: Literal["block", "pattern", "directions"]
    E: Array
    H: Array
    directions: Directions | None = None


def _is_matrix(value: StructureLike) -> bool:
    try:
        return sp.issparse(value) or np.asarray(value).ndim == 2
    except ValueError:
        return False


def as_structure(structure: StructureLike | None, states: int) -> Structure | None:
    """Validate a structure; None, like a full pattern, is no structure."""
    if structure is None:
        return None
    if isinstance(structure, tuple) and len(structure) == 2:
        E = as_matrix(structure[0], "E of structure", (states, None))
        H = as_matrix(structure[1], "H of structure", (None, states))
        found = Structure("block", E, H)
    elif _is_matrix(structure) and not (
        isinstance(structure, list) and any(map(sp.issparse, structure))
    ):
        found = _pattern(as_mask(structure, "A pattern as structure", (states, states)))
    elif isinstance(structure, list | tuple | np.ndarray) and len(structure):
        limits.DIRECTIONS.check(states)
        if len(structure) == 2 and np.shape(structure[0]) != (states, states):
            raise ct.ControlDimension(
                f"A list as structure holds directions of shape {(states, states)}. "
                "For E X H, pass the tuple (E, H)."
            )
        found = _directions(
            [
                as_matrix(matrix, f"structure[{k}], a direction,", (states, states))
                for k, matrix in enumerate(structure)
            ]
        )
    else:
        raise TypeError(
            "structure must be a tuple (E, H), a boolean pattern of A's shape, or a "
            "list of directions of A's shape."
        )
    basis = found.directions.basis if found.directions else np.ones(1)
    if not (found.E.any() and found.H.any() and abs(basis).max()):
        raise ValueError("structure is all zero: it allows no perturbation.")
    identity = np.eye(states)
    free = np.array_equal(found.E, identity) and np.array_equal(found.H, identity)
    return None if free and found.directions is None else found


def _pattern(pattern: Array) -> Structure:
    rows, columns = pattern.any(axis=1), pattern.any(axis=0)
    identity, core = np.eye(len(pattern)), pattern[rows][:, columns]
    E, H = identity[:, rows], identity[columns]
    if core.all():
        return Structure("pattern", E, H)
    limits.DIRECTIONS.check(len(pattern))
    basis = sp.identity(core.size, format="csr")[np.flatnonzero(core)]
    return Structure("pattern", E, H, Directions(basis, E, H))


def _directions(matrices: list[Array]) -> Structure:
    basis, identity = np.array([m.ravel() for m in matrices]), np.eye(len(matrices[0]))
    return Structure(
        "directions", identity, identity, Directions(basis, identity, identity)
    )


def in_the_loop(allowed: Structure | None, feedback: Feedback) -> Structure | None:
    """Return a structure on the plant's states as one on those of the whole loop."""
    k, n = feedback.controller.states, feedback.plant.states
    if feedback.controller.derivatives:
        raise ValueError(
            "An improper controller differentiates y, so a change of A changes it too. "
            "Filter the derivative first."
        )
    if not k:
        return allowed
    allowed = allowed or Structure("block", np.eye(n), np.eye(n))
    E, H = np.pad(allowed.E, ((0, k), (0, 0))), np.pad(allowed.H, ((0, 0), (0, k)))
    directions = allowed.directions and Directions(allowed.directions.basis, E, H)
    return Structure(allowed.kind, E, H, directions)
