"""From the names that users give to the variables of an ANDES system."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ._andes_model import addresses
from ._errors import listing

if TYPE_CHECKING:
    from andes.core.model import Model
    from andes.core.var import BaseVar
    from andes.system import System

Signals: TypeAlias = "str | BaseVar | Sequence[str | BaseVar]"
_FORMS = (
    "Name a variable ('omega'), one of a model or group ('SynGen.omega'), or one of a "
    "device as in system.dae.xy_name ('omega GENROU 1')."
)


def find_signals(
    system: "System", wanted: Signals, role: str, names: list[str]
) -> list[int]:
    """Return the places in [states; algebraic variables] of the inputs or outputs."""
    several = np.iterable(wanted) and not isinstance(wanted, str)
    signals: list[BaseVar] = list(wanted) if several else [wanted]
    places: list[int] = []
    for signal in signals:
        if hasattr(signal, "v_code"):  # One of ANDES's variables itself.
            signal = f"{signal.owner.class_name}.{signal.name}"
        if not isinstance(signal, str):
            raise TypeError(f"{role} has {signal!r}, which is no name. {_FORMS}")
        if signal in names:
            places.append(names.index(signal))
        else:
            places += _of_all_devices(system, signal, f"{role} has {signal!r}")
    if not places or len(set(places)) < len(places):
        raise ValueError(f"{role} must name at least one variable, and none twice.")
    return places


def _variables(model: "Model") -> dict[str, "BaseVar"]:
    return {**model.states, **model.algebs}


def _of_all_devices(system: "System", signal: str, fault: str) -> list[int]:
    owner, _, name = signal.rpartition(".")
    models = [m for m in system.models.values() if m.n and np.any(_in_service(m))]
    if owner:
        models = [m for m in models if owner in (m.class_name, m.group)]
        if not models:
            raise ValueError(f"{fault}, but no device of {owner!r} is in service.")
    having = [model for model in models if name in _variables(model)]
    groups = sorted({model.group for model in having})
    if not groups:
        known = dict.fromkeys(key for model in models for key in _variables(model))
        advice = f"{owner} has {listing(known, len(known))}." if owner else _FORMS
        raise ValueError(f"{fault}, which is no variable of the system. {advice}")
    if len(groups) > 1:
        options = listing(f"'{group}.{name}'" for group in groups)
        raise ValueError(f"{fault}, which several kinds of device have: {options}.")
    if lacking := [m for m in models if m.group in groups and m not in having]:
        options = listing(f"'{model.class_name}.{name}'" for model in having)
        raise ValueError(
            f"{fault}, which the {groups[0]} model {lacking[0].class_name} lacks. Name "
            f"the others ({options}), or a variable that all have."
        )
    ranked = [
        (rank, int(place))
        for model in having
        for rank, place, live in zip(
            _machine_ranks(system, model),
            addresses(system, _variables(model)[name]),
            _in_service(model),
            strict=True,
        )
        if live
    ]
    return [place for _, place in sorted(ranked)]


def _in_service(model: "Model") -> list[bool]:
    return [bool(u) for u in model.get_status()] if hasattr(model, "u") else [False]


def _machine_ranks(system: "System", model: "Model") -> list[int]:
    """Rank devices by their machines, so that the k-th exciter has the k-th speed."""
    machines = [idx for m in system.SynGen.models.values() for idx in m.idx.v]
    rank = {idx: k for k, idx in enumerate(machines)}
    if model.group in ("Exciter", "TurbineGov"):
        return [rank[idx] for idx in model.syn.v]
    return (
        [rank[idx] for idx in model.idx.v] if model.group == "SynGen" else [0] * model.n
    )
