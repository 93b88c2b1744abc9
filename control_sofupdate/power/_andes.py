"""A plant from a system of the simulator ANDES."""

from typing import TYPE_CHECKING

import control as ct
import numpy as np
from scipy import sparse

from .. import from_descriptor
from .._base.arrays import Sparse
from ._andes_model import Linearised, initialised, linearise
from ._andes_signals import Signals, find_signals

if TYPE_CHECKING:
    from andes.system import System

#: An equation defines its variable if that stands in it with a factor this near to ±1.
_UNIT = 1e-9


def from_andes(system: "System", inputs: Signals, outputs: Signals) -> ct.StateSpace:
    """Linearise a system of the simulator ANDES at the equilibrium of its power flow.

    That brings in PSS/E cases, with their exciters, governors and stabilisers. It needs
    the extra ``andes``.

    Parameters
    ----------
    system : andes.System
        As `andes.load` returns it, with any changes made since. The power flow and the
        initialisation run on a copy, so the system can be changed and passed again. One
        whose ``TDS.init()`` has run is taken as it stands, and must be at rest.
    inputs : str or list of str
        The algebraic variables to which the inputs are added, such as an exciter's
        ``"vref"`` or a governor's ``"paux"``. A name is a variable of every device in
        service that has it (``"vref"``), of a model or a group (``"EXDC2.vref"``,
        ``"Exciter.vref"``), or of one device (``"vref EXDC2 1"``). Exciters and
        governors come in the order of their machines.
    outputs : str or list of str
        Any variables, named in the same way: ``"omega"``, ``"Pe"``, ``"Bus.v"``.

    Returns
    -------
    control.StateSpace
        In continuous time, in deviations from the equilibrium, and in ANDES's units:
        speeds are per unit. States and signals have ANDES's names.

    Raises
    ------
    IslandingError
        If a bus in service is cut off from every slack generator.
    PowerFlowError
        If the power flow does not converge.
    ValueError
        If the system is not at an equilibrium, or a name is not understood.

    See Also
    --------
    control_sofupdate.remove_hidden_modes : Takes out the common angle.
    control_sofupdate.from_descriptor : Eliminates the algebraic variables.

    Notes
    -----
    The plant has a pole at zero, in which all angles turn together. Speeds, powers and
    voltage magnitudes do not show it, so remove it before a design.

    A state with a time constant of zero is algebraic, and one whose derivative is
    always zero, such as an integrator's with no gain, is left out. Events such as
    ``Toggle`` and ``Fault`` play no part. A warning names the states that rest on an
    anti-windup limit. The plant is dense, and limited to 4,000 states.

    References
    ----------
    H. Cui, F. Li and K. Tomsovic, "Hybrid symbolic-numeric framework for power system
    modeling and analysis", IEEE Trans. Power Systems 36(2), 2021.

    Examples
    --------
    >>> import andes
    >>> from control_sofupdate import power
    >>> system = andes.load(andes.get_case("kundur/kundur_full.xlsx"))
    >>> plant = power.from_andes(system, "vref", "omega")
    >>> plant.nstates, plant.input_labels[0], plant.output_labels[0]
    (52, 'vref EXDC2 1', 'omega GENROU 1')
    """
    system = initialised(system)
    model = linearise(system)
    driven = find_signals(system, inputs, "inputs", model.names)
    measured = find_signals(system, outputs, "outputs", model.names)
    B, C = _input_matrix(model, driven), _selection(measured, len(model.E))
    # python-control keeps the point for parting a system's name from a signal's.
    names = [name.replace(".", "_") for name in model.names]
    plant = from_descriptor(
        sparse.diags_array(model.E),
        model.A,
        B,
        C,
        states=names,
        inputs=[names[k] for k in driven],
        outputs=[names[k] for k in measured],
    )
    return _without_constants(plant)


def _without_constants(plant: ct.StateSpace) -> ct.StateSpace:
    """Leave out the states that nothing moves: each is a pole at zero for any gain."""
    moving = np.ones(plant.nstates, dtype=bool)
    while (
        still := moving & ~plant.B.any(axis=1) & ~plant.A[:, moving].any(axis=1)
    ).any():
        moving &= ~still
    return ct.ss(
        plant.A[moving][:, moving],
        plant.B[moving],
        plant.C[:, moving],
        plant.D,
        dt=0,
        states=[plant.state_labels[k] for k in np.flatnonzero(moving)],
        inputs=plant.input_labels,
        outputs=plant.output_labels,
        remove_useless_states=False,
    )


def _selection(places: list[int], size: int) -> Sparse:
    return sparse.eye_array(size, format="csr")[places]


def _input_matrix(model: Linearised, driven: list[int]) -> Sparse:
    """Turn each equation ``0 = f - y`` into ``0 = f + u - y``."""
    own = model.A.diagonal()[driven]
    for k, factor in zip(driven, own, strict=True):
        if model.E[k] or abs(abs(factor) - 1) > _UNIT:
            kind = (
                "is a state" if model.E[k] else "has no equation that gives its value"
            )
            raise ValueError(
                f"No input can be added to {model.names[k]!r}, which {kind}. Take an "
                "algebraic variable of a device in service, such as an exciter's "
                "'vref' or a governor's 'paux'."
            )
    return sparse.csr_array(
        _selection(driven, len(model.E)).T @ sparse.diags_array(-own)
    )
