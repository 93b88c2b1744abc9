"""Starts for the search over planes, from the singular vectors at one frequency."""

import numpy as np

from ..._base.arrays import Array
from ..channel import Channel, real_form


def _matrix(channel: Channel, omega: float) -> Array:
    """Return G, or its inverse where there is no structure."""
    if channel.structured:
        return channel.response(omega)[0]
    return channel.characteristic(omega)


def worst_inputs(channel: Channel, omega: float, gamma: float) -> Array:
    """Return inputs y of G, in rows, that are worst in the spectral norm.

    They belong to the singular values around the second of G's scaled real form.
    """
    U, _, Vt = np.linalg.svd(real_form(_matrix(channel, omega), gamma))
    vectors = Vt if channel.structured else U.T[::-1]
    first, second = np.split(vectors[[1, 0, 2, 3][: len(vectors)]], 2, axis=1)
    return np.asarray(first + 1j * gamma * second)


def isometric_inputs(channel: Channel, omega: float) -> list[Array]:
    """Return the mixtures of G's two strongest inputs that a real X can return.

    If the two are equally strong, these attain the complex radius.
    """
    matrix = _matrix(channel, omega)
    if min(matrix.shape) < 2:
        return []
    U, _, Vh = np.linalg.svd(matrix)
    y, x = (Vh[:2].conj().T, U[:, :2])
    if not channel.structured:
        y, x = U[:, -2:], Vh[-2:].conj().T
    # Re y and Im y must have the lengths and the angle of Re x and Im x.
    S = y.T @ y - x.T @ x
    return [y @ [1, c] for c in np.roots([S[1, 1], 2 * S[0, 1], S[0, 0]])]
