"""The AC power flow of a case, on the part that is in service."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._base.arrays import EPS, Array, Sparse
from . import _case as c
from ._errors import PowerFlowError, islands, pypower, require_joined
from ._reactive import share_reactive

#: Newton's method needs under 10 steps where it converges at all.
_STEPS = 30
#: The mismatch that counts as solved, per unit: a hundredth of a watt on 100 MVA.
_MISMATCH = 1e-10
#: The rounding in a row of Y V, relative to the largest admittance.
_ROUNDING = 50 * EPS


@dataclass(frozen=True)
class Flow:
    """A solved power flow, per unit, with live buses counted from 0."""

    case: c.Case  # With the solution written in.
    bus_rows: Array
    gen_rows: Array
    branch_rows: Array
    gen_at: Array  # The bus of each generator.
    ends: Array  # The two buses of each branch.
    island: Array  # The network of each bus, from 0. Most cases have one.
    reference: Array  # Buses whose angle is fixed.
    slack: Array  # The generators that balance the power: the first at each of those.
    regulated: Array  # For each generator, whether its bus holds a voltage.
    Y: Sparse
    v: Array
    theta: Array
    generation: Array
    load: Array

    @property
    def bus_numbers(self) -> Array:
        return np.asarray(self.case.bus[self.bus_rows, c.BUS_I], dtype=int)


def tolerance(Y: Sparse) -> float:
    """Return the power mismatch, per unit, that counts as solved.

    Rounding in Y V sets the floor where a jumper has a huge admittance.
    """
    return max(_MISMATCH, _ROUNDING * float(abs(Y).max()))


def solve_flow(case: c.Case, before: Flow | None = None) -> Flow:
    """Run Newton's method from the case's voltages, with no reactive limits.

    A new case may be several networks, each with a reference bus of its own. One that
    is a change of `before` may have no further islands.

    PYPOWER's `runpf` is not used: it reorders the generators, which changes the
    slack among several on one bus, and it takes islands without complaint.
    """
    rows = bus_rows, gen_rows, branch_rows = case.in_service()
    bus, gen, branch = _renumber(case, *rows)
    at = gen[:, c.GEN_BUS].astype(int)
    ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int)
    island = islands(ends, len(bus))
    parts = (
        before.island if before else _networks(island, at[_is(bus, at, c.REFERENCE)])
    )
    require_joined(
        island, parts, case.bus[bus_rows, c.BUS_I].astype(int), "bus", "buses"
    )
    regulated = _is(bus, at, c.PV) | _is(bus, at, c.REFERENCE)
    if not regulated.any():
        raise ValueError(
            "No generator in service is at a bus of type 2 or 3, so none holds the "
            "voltage and balances the power."
        )

    reference, pv, pq = pypower("bustypes")(bus, gen)
    v = np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0)
    v[at[regulated]] = gen[regulated, c.VG]
    theta = np.radians(bus[:, c.VA])
    with np.errstate(all="ignore"):
        start = v * np.exp(1j * theta)
        Y = sparse.csr_matrix(pypower("makeYbus")(case.base, bus, branch)[0])
        V = _newton(Y, pypower("makeSbus")(case.base, bus, gen), start, pv, pq)
        if V is None:
            raise PowerFlowError(
                f"The power flow does not converge in {_STEPS} Newton steps. The load "
                f"of {bus[:, c.PD].sum():.0f} MW is probably more than the network can "
                "carry at this dispatch (voltage collapse)."
            )
    # Taken against the start, so that an angle near 180 degrees does not wrap.
    theta = theta + np.angle(V / start)

    load = bus[:, c.PD] + 1j * bus[:, c.QD]
    produced = case.base * V * np.conj(Y @ V) + load
    low, high = gen[regulated][:, [c.QMIN, c.QMAX]].T
    held = at[regulated]
    gen[regulated, c.QG] = share_reactive(produced.imag[held], held, low, high)
    slack = np.array([np.argmax(at == k) for k in reference])
    gen[slack, c.PG] = 0
    gen[slack, c.PG] = (
        produced.real[reference] - np.bincount(at, gen[:, c.PG])[reference]
    )

    solved = case.copy()
    solved.bus[bus_rows, c.VM] = abs(V)
    solved.bus[bus_rows, c.VA] = np.degrees(theta)
    solved.gen[gen_rows[:, None], [c.PG, c.QG]] = gen[:, [c.PG, c.QG]]
    return Flow(
        case=solved,
        bus_rows=bus_rows,
        gen_rows=gen_rows,
        branch_rows=branch_rows,
        gen_at=at,
        ends=ends,
        island=island,
        reference=reference,
        slack=slack,
        regulated=regulated,
        Y=Y,
        v=abs(V),
        theta=theta,
        generation=(gen[:, c.PG] + 1j * gen[:, c.QG]) / case.base,
        load=load / case.base,
    )


def _is(bus: Array, at: Array, kind: int) -> Array:
    return np.asarray(bus[at, c.BUS_TYPE] == kind)


def _networks(island: Array, references: Array) -> Array:
    """Give each bus its network: an island with no reference bus is part of another."""
    fed = island[references]
    if not len(fed):
        return np.zeros_like(island)
    return np.where(
        np.isin(island, fed), island, fed[np.bincount(island)[fed].argmax()]
    )


def _newton(
    Y: Sparse, injection: Array, V: Array, pv: Array, pq: Array
) -> Array | None:
    """Return the voltages that draw these powers, or None.

    PYPOWER's `newtonpf` takes the same steps, but reports a singular Jacobian by a
    warning, which cannot be caught without changing the filters of every thread.
    """
    free, enough = np.r_[pv, pq], tolerance(Y)
    unknowns = np.r_[free, len(V) + pq]
    for _ in range(_STEPS + 1):
        mismatch = V * np.conj(Y @ V) - injection
        residual = np.r_[mismatch.real, mismatch.imag][unknowns]
        if not np.isfinite(mismatch).all():
            break
        if abs(residual).max(initial=0) < enough:
            return V
        S_v, S_theta = pypower("dSbus_dV")(Y, V)
        blocks = [[S_theta.real, S_v.real], [S_theta.imag, S_v.imag]]
        jacobian = sparse.block_array(blocks, format="csr")[unknowns][:, unknowns]
        polar = np.r_[np.angle(V), abs(V)]
        try:
            polar[unknowns] -= splu(jacobian.tocsc()).solve(residual)
        except RuntimeError:
            break
        V = polar[len(V) :] * np.exp(1j * polar[: len(V)])
    return None


def _renumber(
    case: c.Case, bus_rows: Array, gen_rows: Array, branch_rows: Array
) -> tuple[Array, Array, Array]:
    """Return the live rows as PYPOWER's routines want them."""
    bus, gen = case.bus[bus_rows], case.gen[gen_rows]
    branch = np.zeros((len(branch_rows), c.BR_STATUS + 1))
    branch[:, : c.BR_STATUS] = case.branch[branch_rows, : c.BR_STATUS]
    branch[:, c.BR_STATUS] = 1
    order = np.argsort(bus[:, c.BUS_I])
    for table, column in ((gen, c.GEN_BUS), (branch, c.F_BUS), (branch, c.T_BUS)):
        found = np.searchsorted(bus[:, c.BUS_I], table[:, column], sorter=order)
        table[:, column] = order[found]
    bus[:, c.BUS_I] = np.arange(len(bus))
    return bus, gen, branch
