"""The form that `*` gives, and how its factors are built and joined for a plant."""

from dataclasses import replace

import control as ct
import numpy as np

from .._base.arrays import Array
from .._model.controller import Controller
from .._model.generalised import GeneralisedPlant
from .._model.plant import Plant
from .._model.system import System
from .._realisation.validate import as_system, require_timebase
from .filter_bank import side_by_side, with_terms
from .filtered import Filtered
from .form import Form
from .series import (
    Factor,
    Part,
    Response,
    Series,
    SeriesOfForms,
    numbered,
    parts_of,
    to_plain,
    whole_of,
)


class Product(Form):
    """Forms and fixed systems in series. Make one with `*`."""

    def __repr__(self) -> str:
        return " * ".join(
            repr(one) if isinstance(one, Form) else f"<system of order {one.states}>"
            for one in self.options["factors"]
        )


def product(*sides: Form | ct.StateSpace | ct.TransferFunction) -> Form:
    """Return the form of a product, whose last factor acts on the signal first."""
    factors: list[Form | System] = []
    for side in sides:
        if not isinstance(side, Form):
            factors.append(as_system(side, name="The fixed factor", static=True))
        elif side.kind == "observer_based":
            raise ValueError(
                "An observer cannot stand in series: its model needs the plant's own "
                "inputs and outputs. Multiply the plant by the filter instead."
            )
        else:
            factors += side.options["factors"] if isinstance(side, Product) else [side]
    return Product("series", _build, {"factors": tuple(factors)})


def _on_channels(W: System, plant: Plant, used: Array) -> System:
    """Return a square system as it is, and a single one on each channel in use."""
    require_timebase(W.timebase, plant.timebase, "The fixed factor")
    W, size = replace(W, timebase=plant.timebase), len(used)
    if W.gain_shape == (1, 1):
        direct = System.static(np.eye(1), plant.timebase)
        return side_by_side([W if live else direct for live in used])
    if W.gain_shape != (size, size):
        raise ct.ControlDimension(
            f"The fixed factor must be 1 x 1, or {size} x {size} on this side of the "
            f"form; got {W.gain_shape[1]} x {W.gain_shape[0]}."
        )
    return W


def _factors(
    plant: Plant, sign: int, allowed: Array, given: tuple[Form | System, ...], main: int
) -> list[Factor]:
    """Build each factor, from the main one outwards."""
    built: dict[int, Factor] = {}
    used = [np.asarray(allowed.any(axis=1)), np.asarray(allowed.any(axis=0))]
    notches = [one for one in given if isinstance(one, Form) and one.kind == "notch"]
    taken = [np.array([one.options["frequency"] or 0.0]) for one in notches]
    for k in sorted(range(len(given)), key=lambda k: abs(k - main)):
        one, axis = given[k], int(k > main)
        size = len(used[axis])
        links = allowed if k == main else np.diag(used[axis])
        if isinstance(one, System):
            built[k] = _on_channels(one, plant, used[axis])
            used[axis] = used[axis] | (one.gain_shape != (1, 1))
        elif one.kind == "notch":
            rows = np.array([np.resize(w, size) for w in taken if len(w) in (1, size)])
            place = (sign, links, None) if k == main else (1, links, axis)
            built[k] = found = one.build(plant, *place, rows, **one.options)
            taken.append(found.details["start"][0, :size])
        else:
            seen = plant if k == main else Response.unit(plant, size)
            found = one.controller(seen, links, sign if k == main else 1)
            built[k] = found if found.fixed else _static(seen, found.sign, links)
    return [built[k] for k in range(len(given))]


def _static(plant: Plant, sign: int, allowed: Array) -> Controller:
    """Return a static gain that has a fixed part, as every factor must."""
    direct = System.static(np.eye(1), plant.timebase)
    return with_terms(Filtered, plant, sign, allowed, direct, ["gain"])


def _joined(factors: list[Factor], parts: list[Part], plant: Plant) -> GeneralisedPlant:
    """Return the fixed part of the product, with each form's v and e left open."""
    ports = {part.index: part for part in parts}
    wholes = [whole_of(one) for one in factors]
    ncon, nmeas = (side.stop for side in parts[-1].numbers)
    n, p = sum(one.states for one in wholes), plant.gain_shape[1]
    # Each signal is a matrix over the states, y and v.
    x, signal, v = np.split(np.eye(n + p + ncon), [n, n + p])
    rates, e, end = np.zeros(x.shape), np.zeros((nmeas, len(x.T))), n
    for k, W in reversed(list(enumerate(wholes))):
        rows, columns = ports[k].numbers if k in ports else (slice(0), slice(0))
        own, end = slice(end - W.states, end), end - W.states
        outputs = W.packed @ np.vstack([x[own], signal, v[rows]])
        cuts = [W.states, len(outputs) - len(e[columns])]
        rates[own], signal, e[columns] = np.split(outputs, cuts)
    (A, B), (C, D) = np.hsplit(rates, [n]), np.hsplit(np.vstack([signal, e]), [n])
    return GeneralisedPlant(System(A, B, C, D, plant.timebase), nmeas, ncon)


def _build(
    plant: Plant, sign: int, allowed: Array, factors: tuple[Form | System, ...]
) -> Controller:
    kinds = {k: one.kind for k, one in enumerate(factors) if isinstance(one, Form)}
    main = min(kinds, key=lambda k: kinds[k] == "notch")
    built = _factors(plant, sign, allowed, factors, main)
    parts = parts_of(built, main)
    fixed = _joined(built, parts, plant)
    indices = np.arange(fixed.ncon * fixed.nmeas).reshape(fixed.ncon, fixed.nmeas)
    shape = max(part.gain[0].stop for part in parts), parts[-1].gain[1].stop
    positions, blocks = np.full(shape, -1), []
    for part in parts:
        form, left = part.form, part.gain[1].start
        positions[part.gain] = np.append(indices[part.numbers], -1)[form.positions]
        blocks.append(
            {k: (a, b, c + left, d + left) for k, (a, b, c, d) in form.blocks.items()}
        )
    details = {"factors": list(map(to_plain, built)), "main": main, "links": allowed}
    linear, mask = len(parts) == 1 and parts[0].form.linear, np.isin(indices, positions)
    if not linear:
        _, e, _, v = fixed.channels
        details["coupling"] = fixed.whole.D[e, v].copy()
        fixed.whole.D[e, v] = 0
    return (Series if linear else SeriesOfForms)(
        sign,
        None if mask.all() else mask,
        fixed,
        positions,
        blocks=numbered(parts, blocks),
        details=details,
    )
