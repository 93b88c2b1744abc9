"""The Frobenius bound at a frequency where one singular value of G dominates.

Inequality
    Scale X by the level, so that ||X||_F <= 1, and write the halves of w (see
    `quadratic_forms`) as matrices of two columns: W from x, and Y = X W from y. Take
    any real V shaped like W and L shaped like Y. For every real a, and with Z = a X,

        ||Z||^2 - a^2                                   <= 0    as ||X||_F <= 1,
        2 <L, a Y - Z W>                                 = 0    as Y = X W,
        ||Y - Z V||^2 - ||W - a V||^2                   <= 0    as ||X||_2 <= 1.

    All norms here are Frobenius norms. The sum is a convex quadratic in Z, and a
    concave one in a. Its least value over all Z, at the a that makes that largest, is

        ||Y||^2 - ||W||^2 + (<L, Y> + <V, W>)^2 / (1 + ||V||^2)
                          - ||(L W' + Y V') (I + V V')^(-1/2)||^2,

    which is therefore at most 0. That holds for (x, y) times any complex number, which
    is a real subspace of dimension two, so the form has the `index` 1.

    With V = L = 0 this is the bound of `spectral`. Now let X0 be the least X at this
    frequency, V a multiple of its W, and L V' = X0 / ||X0||. The first two lines are
    then the Lagrangian of that minimum, and the third vanishes there to second order.
    It bounds what X can gain by turning x away from V, which is little when the level
    times sigma_2(G) is well under 1. The bound is then exact.

Rounding
    V and L are taken as exact, whatever their source. The positive terms of the form,
    and the negative ones, each have a norm of at most 2 + ||L||^2, so Q has too. Only
    the 2 x 2 matrix I + V'V is inverted in forming it. See `quadratic_forms` for the
    rest.

Reference
    ``docs/guarantees.rst``. Summing inequalities in this way is the S-procedure.
"""

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, Array
from ..._numerics.rounding import backward_error
from ..channel import real_form
from .quadratic_forms import Form, graph
from .spectral import LEAST_STRUCTURED_GAMMA, leading_directions

#: Soundness: the error of Q, over its norm and the condition number of I + V'V. An
#: entry takes about eight roundings, of terms whose norms add up to twice that of Q.
#: The sums in V'V and L'L add a `backward_error` each.
_FORMING = 32 * EPS
#: Effort only: the norms of V that are tried. A larger one weighs the third inequality
#: more, which tolerates a larger sigma_2 and covers a shorter interval.
_WEIGHTS = (0.03, 0.1, 0.25, 0.5, 0.75, 1.0, 1.4, 2.0, 4.0)
#: Effort only: gamma is tried at these powers of the ratio of the axes of x.
_POWERS = (0.0, 0.5, 1.0)


def dominant_form(V: Array, L: Array, level: float, gamma: float) -> Form:
    """Return the form of the inequality above, for any V and L."""
    (outputs, _), (inputs, _) = V.shape, L.shape
    gram = np.eye(2) + V.T @ V
    inverse = np.linalg.inv(gram)
    # inv(I + V V') = I - V inverse V', and inv(I + V V') V = V inverse.
    xx = np.eye(2 * outputs) + np.kron(L.T @ L, np.eye(outputs) - V @ inverse @ V.T)
    xy = np.einsum("pj,mi->ipjm", V @ inverse, L).reshape(2 * outputs, 2 * inputs)
    Q = np.block([[-xx, -xy], [-xy.T, np.kron(inverse, np.eye(inputs))]])
    row, VV, LL = np.r_[V.T.ravel(), L.T.ravel()], np.sum(V**2), np.sum(L**2)
    Q += np.outer(row, row) / (1 + VV)
    norm = float(2 + LL)
    error = float((_FORMING + 2 * backward_error(len(Q))) * np.linalg.cond(gram) * norm)
    return Form((Q + Q.T) / 2, level, gamma, index=1, norm=norm, error=error)


class DominantForms:
    """Chooses V, L and gamma from an input y whose X is least, or nearly so."""

    def __init__(self, G: Array, y: Array) -> None:
        x = G @ y
        # The phase that makes Re x and Im x the major and the minor axis.
        phase = np.exp(-0.5j * np.angle(x @ x))
        W, Y = (np.c_[v.real, v.imag] for v in (x * phase, y * phase))
        axes = la.norm(W, axis=0)
        axes[1] = max(axes[1], EPS * axes[0])
        self._ratio = max(axes[1] / axes[0], LEAST_STRUCTURED_GAMMA)
        self._W, self._L = W, Y / axes**2
        self._L /= la.norm(Y / axes)
        self._left, self._right = leading_directions(G, W, Y)
        self._G = self._left.T @ G @ self._right

    def _multipliers(self, weight: float, gamma: float) -> tuple[Array, Array]:
        scale = np.array([1, 1 / gamma])
        scale *= weight / la.norm(self._W * scale)
        return self._W * scale, self._L / scale

    def choose(self, level: float) -> tuple[float, float] | None:
        """Return the weight and gamma that seem best for this level, if any will do."""
        best, choice = 0.0, None
        for gamma in sorted({self._ratio**power for power in _POWERS}):
            N = graph(level * real_form(self._G, gamma))
            for weight in _WEIGHTS:
                V, L = self._multipliers(weight, gamma)
                form = dominant_form(self._left.T @ V, self._right.T @ L, level, gamma)
                values = np.linalg.eigvalsh(N.T @ form.Q @ N) / form.norm
                # The next eigenvalue is the margin of the form off this frequency.
                if values[1] > 0 and values[1] * values[2] > best:
                    best, choice = values[1] * values[2], (weight, gamma)
        return choice

    def form(self, level: float, weight: float, gamma: float) -> Form:
        """Return the form for the whole of G."""
        return dominant_form(*self._multipliers(weight, gamma), level, gamma)
