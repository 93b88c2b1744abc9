"""The linearised equations of an ANDES system, which is left as it was.

ANDES is used through its public interface alone.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from .._base.arrays import EPS, Array, Sparse
from .._base.errors import import_extra, warn
from ._errors import IslandingError, PowerFlowError, listing

if TYPE_CHECKING:
    from andes.core.var import BaseVar
    from andes.system import System
    from kvxopt import spmatrix

#: Two sums of a few equal terms that differ by less than this share are the same.
_SAME = 8 * EPS


class Linearised(NamedTuple):
    """``E z' = A z`` for z = [states; algebraic variables], with a diagonal E."""

    E: Array
    A: Sparse
    names: list[str]


def initialised(system: "System") -> "System":
    """Return the system at its equilibrium: itself if it is initialised, or a copy.

    Initialising switches a system's static generators off, after which its power flow
    cannot be run again. So that is done to a copy.
    """
    andes = import_extra("andes", "andes", "from_andes")
    if not isinstance(system, andes.System):
        raise TypeError(
            "system must be an ANDES System, as andes.load(path) returns; got "
            f"{type(system).__name__}."
        )
    if system.TDS.initialized:
        _require_connected(system)
        return system
    if not system.Bus.n:
        raise ValueError("The ANDES system has no buses.")
    with np.errstate():  # A new System sets NumPy's handling of errors.
        twin = andes.System(default_config=True, no_output=True)
    _copy_data(system, twin)
    twin.connectivity(info=False)
    _require_connected(twin)
    if not twin.PFlow.run():
        raise PowerFlowError(
            "ANDES finds no power flow for this system. The load is probably more "
            "than the network can carry."
        )
    twin.TDS.init()
    return twin


def _copy_data(system: "System", twin: "System") -> None:
    """Give an empty system the settings, devices and parameters of another."""
    twin.files.case_path = system.files.case_path  # For the files of time series.
    twin.config.update(system.config.as_dict(refresh=True))
    for name, part in (*system.models.items(), *system.routines.items()):
        getattr(twin, name).config.update(part.config.as_dict(refresh=True))
    used = {name: model for name, model in system.models.items() if model.n}
    for name, model in used.items():
        columns = model.as_dict(vin=system.is_setup)
        del columns["uid"]
        if "u" in columns:  # `set_status` leaves the input's value as it was.
            columns["u"] = model.u.v
        for k in range(model.n):
            twin.add(name, {key: column[k] for key, column in columns.items()})
    if not twin.setup():
        raise ValueError("ANDES cannot set this system up; its log says why.")
    if system.is_setup:  # And so does `set`, for any parameter on the system's base.
        for name, model in used.items():
            for key, parameter in model.num_params.items():
                if key not in model.params_ext and np.ndim(parameter.v):
                    twin.models[name].num_params[key].v[: model.n] = parameter.v


def _require_connected(system: "System") -> None:
    """Refuse the islands whose equations ANDES drops, or cannot solve."""
    bus = system.Bus
    # Once initialised, no island has a slack generator any more.
    unfed = [] if system.TDS.initialized else bus.nosw_island
    cut = [k for island in unfed for k in bus.island_sets[island]]
    if cut := [bus.idx.v[k] for k in sorted({*cut, *bus.islanded_buses}) if bus.u.v[k]]:
        raise IslandingError(
            f"The network splits into islands: no slack generator reaches the buses "
            f"{listing(cut)}. If they are meant to be dead, leave them and their "
            "devices out of the case."
        )


def linearise(system: "System") -> Linearised:
    """Return the equations of an initialised system that is at rest."""
    dae, models = system.dae, system.exist.pflow_tds
    if not dae.n:
        raise ValueError(
            "The ANDES system has no dynamic models. With a RAW file, pass its DYR "
            "file too: andes.load(raw, addfile=dyr)."
        )
    # Both only evaluate, as each step of a simulation does, with the present data.
    system.TDS.fg_update(models)
    system.j_update(models)
    names = [*dae.x_name, *dae.y_name]
    _require_rest(system, names)
    _warn_of_limits(system, names)
    blocks = [[dae.fx, dae.fy], [dae.gx, dae.gy]]
    A = sparse.block_array(
        [[_to_scipy(J) for J in row] for row in blocks], format="csr"
    )
    E = np.r_[dae.Tf, np.zeros(dae.m)]
    return Linearised(E, _without_regularisation(system, E, A), names)


def addresses(system: "System", variable: "BaseVar") -> Array:
    """Return the places in z of a variable, one for each device."""
    first = system.dae.n if variable.v_code == "y" else 0
    return np.asarray(np.add(variable.a, first), dtype=int)


def _without_regularisation(system: "System", E: Array, A: Sparse) -> Sparse:
    """Take back the small numbers that ANDES adds to the diagonal for its solver.

    They would move the common angle's pole off zero, to either side. They stay only
    for an algebraic variable that has an empty equation, or is in no equation.
    """
    added = np.zeros(len(E))
    # They are those constant terms of a model's Jacobian that its generated code has.
    # Its variables do not tell: a static generator that was replaced keeps addresses
    # that others now use, and `config.diag_eps` need not be what is added.
    for model in system.exist.pflow_tds.values():
        for block, first in ("fxc", 0), ("gyc", system.dae.n):
            sizes = model.calls.vjac.get(block, [])
            for rows, columns, terms in model.triplets.zip_ijv(block):
                small = (rows == columns) & np.isin(terms, sizes)
                np.add.at(added, first + rows[small], terms[small])
    diagonal = A.diagonal()
    A = A - sparse.diags_array(diagonal)
    diagonal = np.where(abs(diagonal - added) > _SAME * added, diagonal - added, 0)
    empty = (abs(A).sum(axis=0) == 0) | (abs(A).sum(axis=1) == 0)
    diagonal = np.where(empty & (E == 0) & (diagonal == 0), added, diagonal)
    return sparse.csr_array(A + sparse.diags_array(diagonal))


def _to_scipy(matrix: "spmatrix") -> Sparse:
    values, rows, columns = (
        np.array(x).ravel() for x in (matrix.V, matrix.I, matrix.J)
    )
    at = rows.astype(int), columns.astype(int)
    return sparse.coo_array((values.astype(float), at), shape=matrix.size)


def _require_rest(system: "System", names: list[str]) -> None:
    residual = abs(system.dae.fg)
    if not np.isfinite(residual).all():
        raise ValueError(
            "ANDES's initialisation of this system gives values that are not finite. "
            "Look for a device at a bus that is out of service."
        )
    if residual.max() > system.TDS.config.tol:
        worst = residual.argmax()
        raise ValueError(
            f"The ANDES system is not at an equilibrium: the equation of "
            f"{names[worst]!r} is off by {residual[worst]:.3g}. A limit may spoil the "
            "initialisation. Or the system was simulated or changed after TDS.init(): "
            "then load it again, make the change, and pass it as it is."
        )


def _warn_of_limits(system: "System", names: list[str]) -> None:
    held = [
        names[k]
        for limiter in system.antiwindups
        if limiter.owner.n
        for k in addresses(system, limiter.state)[
            (limiter.zi == 0) & (limiter.owner.u.v > 0)
        ]
    ]
    if held:
        warn(
            f"These states rest on a limit: {listing(held)}. The linear model lets "
            "them move both ways, though the limit blocks one."
        )
