"""A controller's response at fixed points, for any gain."""

import numpy as np

from .._base.arrays import Array
from .._numerics.matrices import stack_inverse, stack_product
from .controller import Controller


class ControllerResponse:
    """The response of the fixed part, which a gain then closes."""

    def __init__(
        self, controller: Controller, shape: tuple[int, int], points: Array
    ) -> None:
        """`shape` is the numbers of the plant's inputs and outputs."""
        (m, p), fixed = shape, controller.fixed
        self._direct: Array | float = 0.0
        #: From v to e, unless that is zero, as it is for gains on fixed filters.
        self._inner: Array | None = None
        if fixed is None:
            ones = np.ones((len(points), 1, 1))
            self._left, self._right = ones * np.eye(m), ones * np.eye(p)
            return
        (u, e, y, v), W = fixed.channels, fixed.whole.responses(points)
        self._direct, self._left, self._right = W[:, u, y], W[:, u, v], W[:, e, y]
        self._inner = W[:, e, v] if W[:, e, v].any() else None
        if orders := controller.derivatives:
            powers = np.concatenate([np.arange(order + 1) for order in orders])
            taken = np.repeat(np.eye(p), np.add(orders, 1), axis=0)
            taken = points[:, None, None] ** powers[:, None] * taken
            self._direct, self._right = self._direct @ taken, self._right @ taken

    def under(self, F: Array) -> tuple[Array, Array, Array, Array | float]:
        """Return K of u = K y, and the factors of dK = left dF right.

        The last value is the characteristic polynomial of K, over the fixed part's.
        """
        left, right, own = self._left, self._right, 1.0
        if self._inner is not None:
            difference = np.eye(len(F.T)) - self._inner @ F
            inverse, own = stack_inverse(difference), np.linalg.det(difference)
            left, right = left + left @ F @ inverse @ self._inner, inverse @ right
        # One large product is far quicker than a stack of small ones.
        driven = np.dot(right.swapaxes(1, 2).reshape(-1, len(F.T)), F.T)
        driven = driven.reshape(len(right), -1, len(F)).swapaxes(1, 2)
        return self._direct + stack_product(self._left, driven), left, right, own
