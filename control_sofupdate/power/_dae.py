"""The fourth-order multi-machine equations, dx/dt = g(x, a, u) and 0 = h(x, a).

They are those of Bazrafshan, Gatsis, Taha and Taylor, "Coupling load-following
control with OPF", IEEE Trans. Smart Grid 10(3), 2019. Each vector is stacked by
kind: x = [delta, omega, e, m], u = [r, f] and a = [v, theta, p_g, q_g]. The rows of
h are the machines' real and reactive powers, then the buses' two balances.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._base.arrays import Array, Sparse
from ._errors import PowerFlowError, pypower
from ._flow import Flow
from ._machines import Machines

# That is 4,000 states, the most whose poles the core computes.
MAX_MACHINES = 1000
#: Entries of the network's response that are held at one time: 32 MB.
_BLOCK_ENTRIES = 4_000_000


class Jacobians(NamedTuple):
    """The sparse derivatives of g and h."""

    g_x: Sparse
    g_a: Sparse
    g_u: Sparse
    h_x: Sparse
    h_a: Sparse


class Equations:
    """The equations of one network and load, and their equilibrium (x0, a0, u0)."""

    def __init__(self, flow: Flow, machines: Machines, omega_s: float) -> None:
        self.flow, self.machines, self.omega_s = flow, machines, omega_s
        self.M = 2 * machines.H / omega_s
        self.G, self.N = len(flow.gen_at), len(flow.v)
        # Picks each machine's bus out of a vector over the buses.
        self._pick = sparse.csr_array(
            (np.ones(self.G), (np.arange(self.G), flow.gen_at)), shape=(self.G, self.N)
        )
        self._gather = self._pick.T.tocsr()
        xd, xq, xd1 = machines.xd, machines.xq, machines.xd1
        self._saliency = (xd1 - xq) / (2 * xq * xd1)
        self._shunt = (xd1 + xq) / (2 * xq * xd1)

        S, v = flow.generation, flow.v[flow.gen_at]
        E = v + 1j * xq * np.conj(S) / v  # In the frame of the terminal voltage.
        phi = np.angle(E)
        e = xd1 / xq * abs(E) + (1 - xd1 / xq) * v * np.cos(phi)
        f = (xd * e - (xd - xd1) * v * np.cos(phi)) / xd1
        delta = flow.theta[flow.gen_at] + phi
        self.x0: Array = np.concatenate([delta, np.full(self.G, omega_s), e, S.real])
        self.a0: Array = np.concatenate([flow.v, flow.theta, S.real, S.imag])
        self.u0: Array = np.concatenate([S.real, f])

    def split(self, a: Array) -> tuple[Array, Array, Array, Array]:
        """Return v, theta, p_g and q_g."""
        N, G = self.N, self.G
        return a[:N], a[N : 2 * N], a[2 * N : 2 * N + G], a[2 * N + G :]

    def _terminal(self, x: Array, a: Array) -> tuple[Array, Array, Array]:
        """Return each machine's emf, bus voltage, and angle against that voltage."""
        delta, _, e, _ = x.reshape(4, -1)
        v, theta, _, _ = self.split(a)
        return e, v[self.flow.gen_at], delta - theta[self.flow.gen_at]

    def g(self, x: Array, a: Array, u: Array) -> Array:
        """Return dx/dt."""
        k = self.machines
        _, omega, _, m = x.reshape(4, -1)
        r, f = u.reshape(2, -1)
        e, v, phi = self._terminal(x, a)
        slip = omega - self.omega_s
        return np.concatenate(
            [
                slip,
                (m - k.D * slip - self.split(a)[2]) / self.M,
                (((k.xd - k.xd1) * v * np.cos(phi) - k.xd * e) / k.xd1 + f) / k.Td,
                (r - slip / k.R - m) / k.Tc,
            ]
        )

    def h(self, x: Array, a: Array) -> Array:
        """Return the mismatch of the algebraic equations."""
        magnitude, theta, p_g, q_g = self.split(a)
        e, v, phi = self._terminal(x, a)
        main, salient = e * v / self.machines.xd1, self._saliency * v**2
        p = main * np.sin(phi) + salient * np.sin(2 * phi)
        q = main * np.cos(phi) + salient * np.cos(2 * phi) - self._shunt * v**2
        V = magnitude * np.exp(1j * theta)
        balance = self._gather @ (p_g + 1j * q_g) - self.flow.load
        balance -= V * np.conj(self.flow.Y @ V)
        return np.concatenate([p - p_g, q - q_g, balance.real, balance.imag])

    def jacobians(self, x: Array, a: Array) -> Jacobians:
        """Return the derivatives at any point; they do not depend on u."""
        k, s, G, N = self.machines, self._saliency, self.G, self.N
        e, v, phi = self._terminal(x, a)
        sin, cos = np.sin(phi), np.cos(phi)
        sin2, cos2 = np.sin(2 * phi), np.cos(2 * phi)
        d, pick, gather = sparse.diags_array, self._pick, self._gather
        eye, zero = sparse.eye_array(G), sparse.csr_array((G, G))
        no_bus = sparse.csr_array((G, N))

        armature = (k.xd - k.xd1) / (k.xd1 * k.Td)
        e_phi, e_v = d(-armature * v * sin), d(armature * cos)
        p_phi = d(e * v * cos / k.xd1 + 2 * s * v**2 * cos2)
        q_phi = d(-e * v * sin / k.xd1 - 2 * s * v**2 * sin2)
        p_v = d(e * sin / k.xd1 + 2 * s * v * sin2)
        q_v = d(e * cos / k.xd1 + 2 * v * (s * cos2 - self._shunt))
        magnitude, theta, _, _ = self.split(a)
        S_v, S_theta = pypower("dSbus_dV")(self.flow.Y, magnitude * np.exp(1j * theta))

        g_x = [
            [None, eye, None, None],
            [None, d(-k.D / self.M), None, d(1 / self.M)],
            [e_phi, None, d(-k.xd / (k.xd1 * k.Td)), None],
            [None, d(-1 / (k.R * k.Tc)), None, d(-1 / k.Tc)],
        ]
        g_a = [
            [no_bus, None, None, zero],
            [None, None, d(-1 / self.M), None],
            [e_v @ pick, -e_phi @ pick, None, None],
            [no_bus, None, None, None],
        ]
        g_u = [[zero, None], [zero, None], [None, d(1 / k.Td)], [d(1 / k.Tc), None]]
        h_x = [
            [p_phi, zero, d(v * sin / k.xd1), zero],
            [q_phi, None, d(v * cos / k.xd1), None],
            [sparse.csr_array((2 * N, G)), None, None, None],
        ]
        h_a = [
            [p_v @ pick, -p_phi @ pick, -eye, None],
            [q_v @ pick, -q_phi @ pick, None, -eye],
            [-S_v.real, -S_theta.real, gather, None],
            [-S_v.imag, -S_theta.imag, None, gather],
        ]
        blocks = (g_x, g_a, g_u, h_x, h_a)
        return Jacobians(*(sparse.block_array(b, format="csc") for b in blocks))

    def require_small(self, purpose: str) -> None:
        """Refuse a model whose dense matrices would be too large."""
        if self.G > MAX_MACHINES:
            raise ValueError(
                f"{purpose} is limited to {MAX_MACHINES} machines, and the case has "
                f"{self.G} in service. Grid.jacobians() gives the sparse model."
            )

    @functools.cached_property
    def linear(self) -> tuple[Array, Array]:
        """A and B at the equilibrium, with the algebraic variables removed."""
        self.require_small("A dense plant")
        J = self.jacobians(self.x0, self.a0)
        # Only the angles and the emfs enter h.
        columns = np.r_[: self.G, 2 * self.G : 3 * self.G]
        A = J.g_x.toarray()
        A[:, columns] -= through_network(J.g_a, factor(J.h_a), J.h_x[:, columns])
        # A machine alone in its network turns the voltages with it, and nothing depends
        # on its angle. The rounding errors there would pass for a coupling.
        network = self.flow.island[self.flow.gen_at]
        A[:, np.flatnonzero(np.bincount(network)[network] == 1)] = 0
        return A, J.g_u.toarray()


def through_network(left: Sparse, factors: SuperLU, right: Sparse) -> Array:
    """Return ``left @ inverse @ right``, a few columns at a time.

    The whole of ``inverse @ right`` has a row for each bus, and can take gigabytes.
    """
    step = max(1, _BLOCK_ENTRIES // right.shape[0])
    product = np.empty((left.shape[0], right.shape[1]))
    for start in range(0, right.shape[1], step):
        columns = slice(start, start + step)
        product[:, columns] = left @ factors.solve(right[:, columns].toarray())
    return product


def factor(h_a: Sparse) -> SuperLU:
    """Return the sparse LU factors of the algebraic Jacobian."""
    try:
        return splu(h_a)
    except RuntimeError:
        raise PowerFlowError(
            "The machines' states do not determine the bus voltages: the network is "
            "at the point of voltage collapse."
        ) from None
