"""The AC power flow of a case, through PYPOWER, on the part that is in service."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning

from .._base.arrays import EPS, Array
from . import _case as c
from ._errors import PowerFlowError, pypower, require_connected

# Newton's method needs under 10 steps where it converges at all.
_STEPS = 30
# Caps the reactive limits, in Mvar, by which `pfsoln` shares out a bus's output: it
# gives NaN for infinite ones, and loses digits for huge ones.
_NO_LIMIT = 1e5


@dataclass(frozen=True)
class Flow:
    """A solved power flow, per unit, with live buses counted from 0."""

    case: c.Case  # With the solution written in.
    bus_rows: Any
    gen_rows: Any
    branch_rows: Any
    gen_at: Any  # The bus of each generator.
    ends: Any  # The two buses of each branch.
    reference: Any  # Buses whose angle is fixed.
    regulated: Any  # For each generator, whether its bus holds a voltage.
    Y: Any
    v: Array
    theta: Array
    generation: Any
    load: Any

    @property
    def slack(self) -> Any:
        """The generators that balance the power: the first at each reference bus."""
        return np.array([np.argmax(self.gen_at == bus) for bus in self.reference])

    @property
    def bus_numbers(self) -> Any:
        return self.case.bus[self.bus_rows, c.BUS_I].astype(int)


def tolerance(Y: Any) -> float:
    """Return the power mismatch, per unit, that counts as solved.

    Rounding in Y V sets the floor where a jumper has a huge admittance.
    """
    return max(1e-10, 50 * EPS * float(abs(Y).max()))


def solve_flow(case: c.Case) -> Flow:
    """Run Newton's method from the case's voltages, with no reactive limits.

    PYPOWER's `runpf` is not used: it reorders the generators, which changes the
    slack among several on one bus, and it takes islands without complaint.
    """
    rows = bus_rows, gen_rows, branch_rows = case.in_service()
    bus, gen, branch = _renumber(case, *rows)
    at = gen[:, c.GEN_BUS].astype(int)
    ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int)
    require_connected(ends, case.bus[bus_rows, c.BUS_I].astype(int), "bus", "buses")
    if not np.isin(bus[at, c.BUS_TYPE], [2, 3]).any():
        raise ValueError(
            "No generator in service is at a bus of type 2 or 3, so none holds the "
            "voltage and balances the power."
        )

    reference, pv, pq = pypower("bustypes")(bus, gen)
    regulated = ~np.isin(at, pq)
    v = np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0)
    v[at[regulated]] = gen[regulated, c.VG]
    theta = np.radians(bus[:, c.VA])
    start = v * np.exp(1j * theta)
    Y, Y_from, Y_to = pypower("makeYbus")(case.base, bus, branch)
    injection = pypower("makeSbus")(case.base, bus, gen)
    options = pypower("ppoption")(VERBOSE=0, PF_TOL=tolerance(Y), PF_MAX_IT=_STEPS)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", MatrixRankWarning)
        V, converged, _ = pypower("newtonpf")(
            Y, injection, start, reference, pv, pq, options
        )
    if not converged:
        raise PowerFlowError(
            f"The power flow does not converge in {_STEPS} Newton steps. The load of "
            f"{bus[:, c.PD].sum():.0f} MW is probably more than the network can carry "
            "at this dispatch (voltage collapse)."
        )
    # Taken against the start, so that an angle near 180 degrees does not wrap.
    theta = theta + np.angle(V / start)
    _, gen, _ = pypower("pfsoln")(
        case.base, bus, gen, branch, Y, Y_from, Y_to, V, reference, pv, pq
    )

    solved = case.copy()
    solved.bus[bus_rows, c.VM] = abs(V)
    solved.bus[bus_rows, c.VA] = np.degrees(theta)
    solved.gen[np.ix_(gen_rows, [c.PG, c.QG])] = gen[:, [c.PG, c.QG]]
    return Flow(
        case=solved,
        bus_rows=bus_rows,
        gen_rows=gen_rows,
        branch_rows=branch_rows,
        gen_at=at,
        ends=ends,
        reference=reference,
        regulated=regulated,
        Y=sparse.csr_matrix(Y),
        v=abs(V),
        theta=theta,
        generation=(gen[:, c.PG] + 1j * gen[:, c.QG]) / case.base,
        load=(bus[:, c.PD] + 1j * bus[:, c.QD]) / case.base,
    )


def _renumber(
    case: c.Case, bus_rows: Any, gen_rows: Any, branch_rows: Any
) -> tuple[Array, Array, Array]:
    """Return the live rows as PYPOWER's routines want them."""
    bus, gen = case.bus[bus_rows], case.gen[gen_rows]
    branch = np.zeros((len(branch_rows), 17))  # With room for the flows.
    branch[:, : c.BR_STATUS] = case.branch[branch_rows, : c.BR_STATUS]
    branch[:, c.BR_STATUS] = 1
    order = np.argsort(bus[:, c.BUS_I])
    for table, column in ((gen, c.GEN_BUS), (branch, c.F_BUS), (branch, c.T_BUS)):
        found = np.searchsorted(bus[:, c.BUS_I], table[:, column], sorter=order)
        table[:, column] = order[found]
    bus[:, c.BUS_I] = np.arange(len(bus))
    limits = [c.QMAX, c.QMIN]
    gen[:, limits] = gen[:, limits].clip(-_NO_LIMIT, _NO_LIMIT)
    return bus, gen, branch
