"""The frequencies at which a system's gain may cross a level.

**Inequality.** With B, C and D scaled to the level 1, a singular value of G(j omega)
equals 1 just when s = j omega solves

    s x = A x + B u,    s w = -A'w - C'v,    v = C x + D u,    u = B'w + D'v

(Boyd, Balakrishnan and Kabamba, Math. Control Signals Systems 2, 1989). Between two
such frequencies the gain stays on one side of the level, so one evaluation settles the
interval. Eliminating u and v gives a Hamiltonian matrix. Keeping them gives a pencil,
which needs no inverse of I - D'D (Benner, Sima and Voigt, IEEE Trans. Automat. Control
57, 2012).

**Rounding.** No eigenvalue has to be on the axis to count. One is set aside only if it
is well off the axis and its mirror image is there too. The Hamiltonian is used only
where eps times its norm, taken as an error in A, leaves the gain accurate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, eigvals, lapack

from .._base.arrays import EPS, Array
from .._model.system import System
from .._numerics.timebase import Continuous

#: Soundness: an eigenvalue within this angle of the axis always counts.
_OFF_AXIS = 1e-3
#: Soundness: a mirror image must match to this share of the distance from the axis.
_MIRRORED = 1e-2
#: Effort only: columns of workspace, which let LAPACK use its blocked algorithms.
_WORKSPACE = 80


def bilinear(system: System) -> System:
    """Map a discrete system, given with A - I, to s = (z - 1) / (z + 1)."""
    N, B, C, D = system
    inverse = np.linalg.inv(N + 2 * np.eye(len(N)))
    root = math.sqrt(2)
    D = D - C @ inverse @ B
    return System(inverse @ N, root * inverse @ B, root * C @ inverse, D, Continuous(0))


def reciprocal(system: System) -> System:
    """Return G(1/s), whose quick modes are the slow ones of G(s)."""
    A, B, C, D = system
    inverse = np.linalg.inv(A)
    D = D - C @ inverse @ B
    return System(inverse, inverse @ B, -C @ inverse, D, system.timebase)


def crossings(system: System, level: float, allowed: float) -> Array:
    """Return frequencies that include all crossings, for a continuous-time system.

    `allowed` is the norm of an error in A that does no harm.
    """
    equations = _equations(system, level)
    if (found := _from_hamiltonian(equations, allowed)) is not None:
        return found
    if allowed and system.D.any():
        # The level may be near the gain at infinity, and yet far from the one at 0. An
        # error E in the inverse of A is an error AEA in A.
        size = blas.dnrm2(system.A.ravel("K"))
        inverted = _equations(reciprocal(system), level)
        if (found := _from_hamiltonian(inverted, allowed / size / size)) is not None:
            return 1 / found
    return _from_pencil(equations)


class _Equations(NamedTuple):
    """s z = drift z + drive q and loop q = sense z, for z = (x, w) and q = (u, v)."""

    drift: Array
    drive: Array
    sense: Array
    loop: Array


def _equations(system: System, level: float) -> _Equations:
    A, B, C, D = system
    (p, m), n, root = D.shape, len(A), math.sqrt(level)
    drift = np.zeros((2 * n, 2 * n))
    drift[:n, :n], drift[n:, n:] = A, -A.T
    drive, sense = np.zeros((2 * n, m + p)), np.zeros((m + p, 2 * n))
    drive[:n, :m], drive[n:, m:] = B / root, C.T / -root
    sense[:m, n:], sense[m:, :n] = B.T / root, C / root
    loop = np.eye(m + p)
    loop[:m, m:], loop[m:, :m] = D.T / -level, D / -level
    return _Equations(drift, drive, sense, loop)


def _from_hamiltonian(equations: _Equations, allowed: float) -> Array | None:
    """Return the frequencies, or None if rounding would exceed what is allowed."""
    drift, drive, sense, loop = equations
    _, _, signals, singular = lapack.dgesv(loop, sense)
    size = blas.dnrm2((abs(drift) + abs(drive) @ abs(signals)).ravel())
    if singular or not EPS * size < allowed:
        return None
    real, imaginary, _, _, failed = lapack.dgeev(
        drift + drive @ signals, 0, 0, lwork=_WORKSPACE * len(drift)
    )
    return None if failed else _near_axis(real + 1j * imaginary)


def _from_pencil(equations: _Equations) -> Array:
    drift, drive, sense, loop = equations
    # In this unit of time A is as large as the identity beside it.
    rate = float(abs(drift).max())
    root = math.sqrt(rate)
    pencil = np.block([[drift / rate, drive / root], [sense / root, -loop]])
    if not np.isfinite(pencil).all():
        raise np.linalg.LinAlgError("The pencil overflows.")
    derivatives = np.diag(np.repeat([1.0, 0.0], [len(drift), len(loop)]))
    alpha, beta = eigvals(pencil, derivatives, homogeneous_eigvals=True)
    finite = abs(beta) > EPS * abs(alpha)
    return rate * _near_axis(alpha[finite] / beta[finite])


def _near_axis(spectrum: Array) -> Array:
    upper = spectrum[spectrum.imag > 0]
    distance = abs(upper.real)
    mismatch = abs(upper[:, None] + upper.conj()).min(axis=1, initial=np.inf)
    off = (distance > _OFF_AXIS * upper.imag) & (mismatch < _MIRRORED * distance)
    return np.asarray(upper.imag[~off])
