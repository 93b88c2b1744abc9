"""The merging of poles that the entries of a transfer matrix share.

Entries that share a pole would hold it several times over, as hidden modes. So the
poles are grouped, and each group is cut to the rank of its block Hankel matrix (Ho and
Kalman, Regelungstechnik 14, 1966), as far as the rounding of the coefficients
tells it. A group never falls below the order that one entry gives it, and never
becomes stable.
"""

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from .._base.arrays import EPS, Array
from .._numerics.timebase import Timebase
from .transfer_entries import (
    COEFFICIENT_ERROR,
    Dynamics,
    Entry,
    equal_norms,
    placed,
    root_uncertainty,
    side_by_side,
)

#: Soundness: the same, where that would leave fewer poles than one entry has.
_LEAST_ERROR = 16 * EPS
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


def merge_shared_poles(
    entries: list[Entry], D: Array, timebase: Timebase, name: str
) -> Dynamics:
    """Realise the entries together, without the copies of their poles."""
    poles = np.concatenate([entry.poles for entry in entries])
    owners = np.repeat(np.arange(len(entries)), [len(e.poles) for e in entries])
    speed = float(max(abs(poles).max(), timebase.discrete))
    reach = np.concatenate(
        [root_uncertainty(e.poles, e.denominator, speed) for e in entries]
    )
    reach += _CLOSE / 2 * abs(timebase.degree(poles))
    linked = abs(poles[:, None] - poles) <= reach[:, None] + reach
    labels = connected_components(linked, directed=False)[1]
    merged: list[tuple[Array, Dynamics]] = []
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
            parts.append(placed(entry, rest, D))
        whole = side_by_side(parts, D)
        if not chosen or _agrees(whole, entries, D, moving, timebase):
            return whole
    raise _ill_conditioned(name)


def _ill_conditioned(name: str) -> ValueError:
    return ValueError(
        f"The entries of {name} share poles that are not stable, and their "
        "coefficients are too ill-conditioned to tell how many there are. Pass a "
        "control.StateSpace."
    )


def _partial_fraction(entry: Entry, chosen: Array, field: str) -> Dynamics:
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


def _sample(entry: Entry, points: Array, speed: float) -> tuple[Array, Array]:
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
    return values, COEFFICIENT_ERROR * error


def _units(sizes: Array) -> tuple[Array, Array]:
    """Return scales for the rows and the columns whose products cover `sizes`."""
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0, keepdims=True)
    columns[columns == 0] = 1
    return rows, columns


def _minimal_part(
    entries: list[Entry],
    poles: Array,
    owners: Array,
    group: Array,
    D: Array,
    timebase: Timebase,
    name: str,
) -> Dynamics | None:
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
            placed(entry, _partial_fraction(entry, group[owners == k], field), D)
        )
        value, error = _sample(entry, centre + radius * _DIRECTIONS, speed)
        vague &= bool(np.median(error) > _MERGE_ERROR * np.median(abs(value)))
        errors[entry.row, entry.column] = np.median(error)
    A, B, C = side_by_side(parts, D)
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
        order = int(np.sum(values > _LEAST_ERROR / COEFFICIENT_ERROR))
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
    return A, *equal_norms(B, C)


def _agrees(
    whole: Dynamics, entries: list[Entry], D: Array, poles: Array, timebase: Timebase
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
