"""State-space realisations of transfer functions that lose no pole.

Each entry gets one state for each root of its denominator, whatever its numerator.
Its coefficients are rearranged in 120-digit arithmetic and rounded once. The states
are then scaled by powers of two, which is exact.

Entries that share a pole would hold it several times over, as hidden modes. So the
poles are grouped, and each group is cut to the rank of its block Hankel matrix (Ho and
Kalman, Regelungstechnik 14, 1966), as far as the rounding of the coefficients
tells it. A group never falls below the order that one entry gives it, and never
becomes stable.
"""

import decimal
import math
from decimal import Decimal
from typing import NamedTuple, TypeAlias

import control as ct
import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from .._base.arrays import EPS, Array, as_real
from .._numerics.timebase import Timebase, as_timebase

Realisation: TypeAlias = tuple[Array, Array, Array, Array]
_Dynamics: TypeAlias = tuple[Array, Array, Array]

#: Soundness: digits for the changes of basis, far more than they can cancel.
_DIGITS = 120
#: Effort only: roots with a larger condition number than this are not left in
#: companion form. Both forms are exact, but this one would be ill-conditioned.
_CROWDED = 1e3
#: Effort only: times that crowded roots are computed, each from the last's form.
_ROOT_PASSES = 3
#: Soundness: the relative error that coefficients are taken to carry, as those from
#: `control.ss2tf` do. Copies of a pole that agree to this are one pole.
_COEFFICIENT_ERROR = 4096 * EPS
#: Soundness: the same, where that would leave fewer poles than one entry has.
_LEAST_ERROR = 16 * EPS
#: Soundness: a denominator that is this small on the boundary, beside its terms, is
#: taken to vanish there.
_MARGINAL = 4 * EPS
#: Effort only: poles closer than this share of their distance from the boundary stay
#: in one group, because their partial fractions would cancel.
_CLOSE = 0.05
#: Effort only: a group on the boundary is looked at from this share of the distance
#: to the next pole.
_NEAREST_VIEW = 0.1
#: Soundness: merging may change the response by this share of its size, besides
#: what the error of the coefficients explains.
_MERGE_ERROR = 1e-7
#: Effort only: directions from a group in which its surroundings are sampled.
_DIRECTIONS = np.exp(1j * np.array([0.4, 1.7, 2.9, 4.1, 5.3]))


class _Entry(NamedTuple):
    """An entry with poles, and the realisation of its strictly proper part."""

    row: int
    column: int
    numerator: Array
    denominator: Array
    dynamics: _Dynamics
    poles: Array


def realise(sys: ct.TransferFunction, name: str) -> Realisation:
    """Return (A, B, C, D), in which a pole that entries share appears once.

    A pole that a numerator cancels is kept. A static gain has no states.
    """
    entries, D = _entries(sys, name)
    if len(entries) < 2:
        return *_side_by_side([_placed(e, e.dynamics, D) for e in entries], D), D
    return *_merge_shared_poles(entries, D, as_timebase(sys.dt), name), D


def realise_entries(sys: ct.TransferFunction, name: str) -> Realisation:
    """Return (A, B, C, D) with states of its own for each entry.

    It is not minimal, and so rests on no decision about a rank.
    """
    entries, D = _entries(sys, name)
    return *_side_by_side([_placed(e, e.dynamics, D) for e in entries], D), D


def has_marginal_pole(sys: ct.TransferFunction, name: str) -> bool:
    """Tell whether rounding a denominator could put one of its roots on the boundary.

    The integrator of a sampled plant is such a root, on whichever side it has landed.
    """
    timebase = as_timebase(sys.dt)
    for entry in _entries(sys, name)[0]:
        points = np.array([timebase.point(w) for w in timebase.frequency(entry.poles)])
        monic = abs(entry.denominator / entry.denominator[0])
        with np.errstate(all="ignore"):
            value = np.log(abs(points[:, None] - entry.poles)).sum(axis=1)
            error = np.log(_MARGINAL * np.polyval(monic, abs(points)))
        if (value <= error)[error < np.inf].any():
            return True
    return False


def _coefficients(
    sys: ct.TransferFunction, name: str
) -> dict[tuple[int, int], tuple[Array, Array]]:
    """Return each entry's numerator and denominator, finite, with no leading zero."""
    pairs = {}
    for i, j in np.ndindex(sys.noutputs, sys.ninputs):
        num = as_real(sys.num_array[i, j], f"{name}.num[{i}][{j}]")
        den = as_real(sys.den_array[i, j], f"{name}.den[{i}][{j}]")
        pairs[i, j] = np.trim_zeros(num, "f"), np.trim_zeros(den, "f")
    # control.ss2tf gives each row one denominator, and brings the rows of lower order
    # up to the highest with powers of s / s. Those are no poles of the system.
    rows: dict[int, list[tuple[int, int]]] = {}
    for place, (num, den) in pairs.items():
        if num.size and den.size:
            rows.setdefault(place[0], []).append(place)
    if len(
        {len(pairs[place][1]) for row in rows.values() for place in row}
    ) != 1 or any(
        not np.array_equal(pairs[place][1], pairs[row[0]][1])
        for row in rows.values()
        for place in row
    ):
        return pairs
    padding = [
        min(len(p) - len(np.trim_zeros(p, "b")) for place in row for p in pairs[place])
        for row in rows.values()
    ]
    for row, count in zip(rows.values(), padding, strict=True):
        for place in row if count and not min(padding) else ():
            pairs[place] = pairs[place][0][:-count], pairs[place][1][:-count]
    return pairs


def _entries(sys: ct.TransferFunction, name: str) -> tuple[list[_Entry], Array]:
    timebase = as_timebase(sys.dt)
    entries, D = [], np.zeros((sys.noutputs, sys.ninputs))
    for (i, j), (num, den) in _coefficients(sys, name).items():
        where = name if D.size == 1 else f"{name}[{i}, {j}]"
        if not den.size:
            raise ValueError(f"The denominator of {where} is zero.")
        if len(num) > len(den):
            raise ValueError(
                f"{where} is improper: its numerator has degree {len(num) - 1} and its "
                f"denominator {len(den) - 1}, so it has no state-space form. Add a "
                f"{'delay' if timebase.discrete else 'fast pole'} for each extra zero."
            )
        with decimal.localcontext(decimal.Context(prec=_DIGITS)):
            dynamics, D[i, j] = _realise_entry(num, den, timebase)
        if not all(np.isfinite(part).all() for part in (*dynamics, D)):
            raise ValueError(f"The coefficients of {where} overflow; rescale it.")
        if len(den) > 1:
            poles = np.linalg.eigvals(dynamics[0]).astype(complex)
            entries.append(_Entry(i, j, num, den, dynamics, poles))
    return entries, D


def _realise_entry(
    numerator: Array, denominator: Array, timebase: Timebase
) -> tuple[_Dynamics, float]:
    """Return the dynamics and the feedthrough of one entry."""
    order, lead = len(denominator) - 1, Decimal(denominator[0])
    den = [Decimal(a) / lead for a in denominator]
    num = [Decimal(0)] * (order + 1 - len(numerator))
    num += [Decimal(b) / lead for b in numerator]
    feedthrough = float(num[0])
    if not order:
        return (np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0))), feedthrough
    num = [b - num[0] * a for a, b in zip(den, num, strict=True)]
    # In this unit of frequency the roots that are not zero have a product near 1.
    nonzero, unit = int(np.flatnonzero(denominator)[-1]), 1.0
    if nonzero and not timebase.discrete:
        octaves = math.log2(abs(denominator[nonzero])) - math.log2(abs(denominator[0]))
        unit = 2.0 ** min(max(round(octaves / nonzero), -1000), 1000)
    den, num = ([a / Decimal(unit) ** k for k, a in enumerate(p)] for p in (den, num))
    scaled = np.array(den, dtype=float)
    if not np.isfinite(scaled).all():
        return (scaled, scaled, scaled), feedthrough
    roots = np.roots(scaled).astype(complex)
    origin = float(timebase.discrete)
    if _root_condition(scaled, roots, timebase) <= _CROWDED:
        rates = np.ones(order)
        if not timebase.discrete:
            rates = np.sort(_rates(roots, scaled, origin))
        A, B, C = _newton_form(num, den, np.zeros(order, complex), rates, 0.0)
    else:
        for _ in range(_ROOT_PASSES):
            # Slow poles first: then no term of the output far exceeds their sum.
            nodes = roots[roots.imag >= 0]
            nodes = nodes[np.argsort(abs(nodes - origin), kind="stable")]
            rates = np.sort(_rates(roots, scaled, origin))
            A, B, C = _newton_form(num, den, nodes, rates, origin)
            if not np.isfinite(A).all():
                break
            roots = np.linalg.eigvals(A - origin * np.eye(order)) + complex(origin)
    with np.errstate(over="ignore"):
        return (unit * A, *_equal_norms(unit * B, C)), feedthrough


def _rates(roots: Array, monic: Array, origin: float) -> Array:
    """Return how fast each root is; an integrator counts as the slowest other one."""
    rates = abs(roots - origin)
    moving = rates > _uncertainty(roots, monic, max(abs(roots).max(), origin))
    if not moving.any():
        moving = rates > 0
    return np.where(moving, rates, rates[moving].min() if moving.any() else 1.0)


def _root_condition(monic: Array, roots: Array, timebase: Timebase) -> float:
    """Return how much crowding magnifies the coefficients' errors on the boundary."""
    moving = roots[roots != 0]
    if len(moving) < 2:
        return 1.0
    points = moving / abs(moving) if timebase.discrete else 1j * abs(moving)
    others = np.sort(abs(points[:, None] - roots), axis=1)[:, 1:]
    with np.errstate(all="ignore"):
        terms = np.polyval(abs(monic), abs(points))
        return float((terms / (abs(points) * others.prod(axis=1))).max())


def _newton_form(
    num: list[Decimal], den: list[Decimal], nodes: Array, rates: Array, origin: float
) -> _Dynamics:
    """Realise num / den with the states q_k(s) u / den(s).

    q_k is the monic polynomial whose roots are the first k nodes; a complex node
    stands for a pair. Any nodes give the same transfer function. Zeros give the
    companion form, and the roots of `den` a cascade of sections. `rates` are the
    sizes to which the links from state to state are scaled.
    """
    order = len(den) - 1
    links = np.exp2(np.round(np.log2(rates)))
    A, k = np.diag(links[:-1], 1), 0
    for node in nodes:
        A[k, k] = node.real
        if node.imag:
            k += 1
            A[k, k], A[k, k - 1] = node.real, -(node.imag**2) / links[k - 1]
        k += 1
    scales = [Decimal(1)] * order
    for k in reversed(range(order - 1)):
        scales[k] = scales[k + 1] / Decimal(links[k])
    feedback, output = (
        [a * scale for a, scale in zip(_expand(p, nodes), scales, strict=True)]
        for p in (den, num)
    )
    A[-1] = [float(Decimal(a) - b) for a, b in zip(A[-1], feedback, strict=True)]
    B, C = np.eye(order, 1, 1 - order), np.array([output], dtype=float)
    if not (np.isfinite(A).all() and np.isfinite(C).all()):
        return A, B, C
    # B and C enter the balancing at the size of A, so that the gain plays no part.
    system = np.zeros((order + 1, order + 1))
    system[:-1, :-1] = A - origin * np.eye(order)
    system[-2, -1] = links[-1]
    system[-1, :-1] = links[0] * (C[0] / (abs(C).max() or 1))
    units = la.lapack.dgebal(system, scale=1, permute=0)[3][:-1]
    return A * units / units[:, None], B / units[:, None], C * units


def _expand(polynomial: list[Decimal], nodes: Array) -> list[Decimal]:
    """Return the coefficients of q_0 to q_(n-1), by repeated division."""
    rest, coefficients = list(polynomial), []
    for node in nodes:
        centre = Decimal(node.real)
        if node.imag:
            constant = centre * centre + Decimal(node.imag**2)
            for k in range(len(rest) - 2):
                rest[k + 1] += 2 * centre * rest[k]
                rest[k + 2] -= constant * rest[k]
            last, slope = rest.pop(), rest.pop()
            coefficients += [last + slope * centre, slope]
        else:
            for k in range(len(rest) - 1 if centre else 0):
                rest[k + 1] += centre * rest[k]
            coefficients.append(rest.pop())
    return coefficients


def _equal_norms(B: Array, C: Array) -> tuple[Array, Array]:
    shift = (np.frexp(abs(C).max())[1] - np.frexp(abs(B).max())[1]) // 2
    return np.ldexp(B, shift), np.ldexp(C, -shift)


def _placed(entry: _Entry, dynamics: _Dynamics, D: Array) -> _Dynamics:
    """Connect an entry's dynamics to its input and output among those of D."""
    A, B, C = dynamics
    inputs, outputs = np.eye(D.shape[1]), np.eye(len(D))
    return A, B * inputs[entry.column], outputs[:, [entry.row]] * C


def _side_by_side(parts: list[_Dynamics], D: Array) -> _Dynamics:
    none = np.empty((0, 0)), np.empty((0, D.shape[1])), np.empty((len(D), 0))
    A, B, C = zip(none, *parts, strict=True)
    return la.block_diag(*A), np.vstack(B), np.hstack(C)


def _merge_shared_poles(
    entries: list[_Entry], D: Array, timebase: Timebase, name: str
) -> _Dynamics:
    """Realise the entries together, without the copies of their poles."""
    poles = np.concatenate([entry.poles for entry in entries])
    owners = np.repeat(np.arange(len(entries)), [len(e.poles) for e in entries])
    speed = float(max(abs(poles).max(), timebase.discrete))
    reach = np.concatenate(
        [_uncertainty(e.poles, e.denominator, speed) for e in entries]
    )
    reach += _CLOSE / 2 * abs(timebase.degree(poles))
    linked = abs(poles[:, None] - poles) <= reach[:, None] + reach
    labels = connected_components(linked, directed=False)[1]
    merged: list[tuple[Array, _Dynamics]] = []
    for label in np.unique(labels[poles.imag >= 0]):
        group = labels == label
        if len(set(owners[group])) > 1 and (
            part := _minimal_part(entries, poles, owners, group, D, timebase, name)
        ):
            merged.append(
                (np.isin(poles, np.r_[poles[group], poles[group].conj()]), part)
            )
    needed = [
        pair for pair in merged if (timebase.degree(poles) <= reach)[pair[0]].any()
    ]
    moving = poles[abs(poles - timebase.discrete) > reach]
    # Copies of a stable pole do little harm, so they stay if merging costs accuracy.
    for chosen in (merged, needed):
        left = np.ones(len(poles), bool)
        for group, _ in chosen:
            left &= ~group
        parts = [part for _, part in chosen]
        for k, entry in enumerate(entries):
            rest = _partial_fraction(entry, left[owners == k], "real")
            parts.append(_placed(entry, rest, D))
        whole = _side_by_side(parts, D)
        if not chosen or _agrees(whole, entries, D, moving, timebase):
            return whole
    raise _ill_conditioned(name)


def _ill_conditioned(name: str) -> ValueError:
    return ValueError(
        f"The entries of {name} share poles that are not stable, and their "
        "coefficients are too ill-conditioned to tell how many there are. Pass a "
        "control.StateSpace."
    )


def _uncertainty(poles: Array, denominator: Array, speed: float) -> Array:
    """Return how far the coefficients' error can move each root of a denominator.

    `speed` is the largest modulus among the system's poles.
    """
    distances = np.sort(abs(poles[:, None] - poles), axis=1)
    multiplicity = np.arange(1, len(poles) + 1)
    with np.errstate(all="ignore"):
        # A k-fold root moves by the k-th root of the error over the other factors.
        logs = np.log(np.c_[distances[:, 1:], np.ones(len(poles))])
        others = np.cumsum(logs[:, ::-1], axis=1)[:, ::-1]
        monic = abs(denominator / denominator[0])
        error = np.log(_COEFFICIENT_ERROR * np.polyval(monic, abs(poles)))
        reach = np.exp((error[:, None] - others) / multiplicity)
    reach = np.where(np.isfinite(reach), reach, np.inf).min(axis=1)
    reach[np.isinf(reach)] = 0
    # Computed integrators scatter around 0 by the rounding of the fastest pole.
    slowest = np.argsort(abs(poles))
    for count in multiplicity if speed else ():
        some = slowest[:count]
        if abs(np.poly(poles[some] / speed)[1:]).max() <= _COEFFICIENT_ERROR:
            reach[some] = np.maximum(reach[some], 2 * abs(poles[some]).max())
    return np.asarray(reach)


def _partial_fraction(entry: _Entry, chosen: Array, field: str) -> _Dynamics:
    """Return the part of an entry that has the chosen ones of its poles."""
    A, B, C = entry.dynamics
    if chosen.all():
        return A, B, C
    if not chosen.any():
        return A[:0, :0], B[:0], C[:, :0]

    def is_chosen(real: complex, imaginary: float = 0.0) -> bool:
        return bool(chosen[np.argmin(abs(entry.poles - real - 1j * imaginary))])

    T, U, k = la.schur(A, field, sort=is_chosen)
    B = U.conj().T @ B
    trsyl = la.get_lapack_funcs("trsyl", (T,))
    coupling, scale, _ = trsyl(T[:k, :k], T[k:, k:], T[:k, k:], isgn=-1)
    return T[:k, :k], B[:k] + coupling @ B[k:] / scale, C @ U[:, :k]


def _sample(entry: _Entry, points: Array, speed: float) -> tuple[Array, Array]:
    """Return the entry's strictly proper part at some points, and its likely error."""
    A, B, C = entry.dynamics
    values = np.array(
        [(C @ np.linalg.solve(z * np.eye(len(A)) - A, B)).item() for z in points]
    )
    distances = abs(points[:, None] - entry.poles)
    with np.errstate(all="ignore"):
        terms = np.polyval(abs(entry.numerator), abs(points))
        terms += abs(values) * np.polyval(abs(entry.denominator), abs(points))
        error = terms / (abs(entry.denominator[0]) * distances.prod(axis=1))
    error = np.where(np.isfinite(error), error, 0.0)
    error += abs(values) * speed / distances.min(axis=1)
    return values, _COEFFICIENT_ERROR * error


def _units(sizes: Array) -> tuple[Array, Array]:
    """Return scales for the rows and the columns whose products cover `sizes`."""
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0, keepdims=True)
    columns[columns == 0] = 1
    return rows, columns


def _minimal_part(
    entries: list[_Entry],
    poles: Array,
    owners: Array,
    group: Array,
    D: Array,
    timebase: Timebase,
    name: str,
) -> _Dynamics | None:
    """Realise one group of poles and its conjugate; None if its states must stay."""
    members, holders = poles[group], [entries[k] for k in np.unique(owners[group])]
    if (
        len({e.row for e in holders})
        == len({e.column for e in holders})
        == len(holders)
    ):
        return None  # Entries with no signal in common hide nothing from each other.
    paired = bool(members.imag.min() > 0)
    centre = members.mean() if paired else members.real.mean()
    speed = float(max(abs(poles).max(), timebase.discrete))
    gap = float(abs(poles[~group] - centre).min(initial=np.inf))
    scale = min(gap, speed) or 1.0
    distance = abs(float(timebase.degree(centre)))
    radius = min(max(distance, _NEAREST_VIEW * scale), gap / 2)
    radius = max(radius, 2 * float(abs(members - centre).max()))
    parts, errors, vague = [], np.zeros(D.shape), True
    for k in np.unique(owners[group]):
        entry, field = entries[k], "complex" if paired else "real"
        parts.append(
            _placed(entry, _partial_fraction(entry, group[owners == k], field), D)
        )
        value, error = _sample(entry, centre + radius * _DIRECTIONS, speed)
        vague &= bool(np.median(error) > _MERGE_ERROR * np.median(abs(value)))
        errors[entry.row, entry.column] = np.median(error)
    A, B, C = _side_by_side(parts, D)
    # On the circle of this radius, and in these units, errors have the size 1.
    rows, columns = _units(errors)
    step = (A - centre * np.eye(len(A))) / radius
    reached, seen = [B / (radius * columns)], [C / rows]
    for _ in range(len(A) - 1):
        reached.append(step @ reached[-1])
        seen.append(seen[-1] @ step)
    reach, sight = np.hstack(reached), np.vstack(seen)
    U, values, Vh = la.svd(sight @ reach, full_matrices=False)
    order = int(np.sum(values > 1))
    least, worst = max(len(part[0]) for part in parts), timebase.degree(members).min()
    if order < least:  # The errors cannot be as large as was allowed.
        order = int(np.sum(values > _LEAST_ERROR / _COEFFICIENT_ERROR))
    if order < least and vague and worst <= _MERGE_ERROR * radius:
        raise _ill_conditioned(name)
    if not least <= order < len(A):
        return None
    root = np.sqrt(values[:order])
    left = (U[:, :order] / root).conj().T @ sight
    right = reach @ Vh[:order].conj().T / root
    identity = np.eye(order)
    A, B, C = centre * identity + radius * (left @ step @ right), left @ B, C @ right
    kept = timebase.degree(la.eigvals(A)).min()
    if worst <= 0 < kept:
        if kept > max(_MERGE_ERROR * radius, abs(members - centre).max()):
            if vague:
                raise _ill_conditioned(name)
            return None
        A = A + kept * timebase.outward(centre) * identity
    if paired:
        A = np.block([[A.real, -A.imag], [A.imag, A.real]])
        B, C = np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])
    return A, *_equal_norms(B, C)


def _agrees(
    whole: _Dynamics, entries: list[_Entry], D: Array, poles: Array, timebase: Timebase
) -> bool:
    """Compare a realisation with the entries, outside the boundary near each pole."""
    A, B, C = whole
    rates = abs(poles - timebase.discrete)
    octaves = np.unique(np.round(np.log2(rates[rates > 0])))
    points = timebase.discrete + np.exp2(octaves if octaves.size else [0]) * np.exp(
        1.3j
    )
    speed = float(max(abs(poles).max(initial=0), timebase.discrete))
    found = np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) for z in points])
    wanted, allowed = np.zeros_like(found), np.zeros(found.shape)
    for entry in entries:
        place = slice(None), entry.row, entry.column
        wanted[place], allowed[place] = _sample(entry, points, speed)
    rows, columns = _units((allowed + _MERGE_ERROR * abs(wanted)).max(axis=0))
    return bool((abs(found - wanted) <= rows * columns).all())
