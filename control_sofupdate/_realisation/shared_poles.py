"""The merging of poles that the entries of a transfer matrix share.

Entries that share a pole would hold it several times over, as hidden modes. So the
poles are grouped, and each group is cut to the rank of its block Hankel matrix (Ho and
Kalman, Regelungstechnik 14, 1966), as far as the rounding of the coefficients tells it.

That rank is only a proposal, because ill-conditioned coefficients would excuse any cut.
It is accepted if every entry keeps its poles that may be unstable, and keeps its
frequency response beside each pole to `MERGE_ERROR`. The second test makes no
allowance for the coefficients. It is a test at finitely many points, and no proof.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .._base.errors import StabilityWarning, warn
from .._base.summary import format_pole
from .._model.system import System
from .._numerics.timebase import Timebase
from .pole_groups import (
    MERGE_ERROR,
    NEAREST_VIEW,
    Poles,
    are_unmoved,
    boundary_point,
    centre_of,
    grouped,
    is_paired,
    is_scattered,
    view_of_marginal,
)
from .tableau import powers_of_two
from .transfer_entries import (
    COEFFICIENT_ERROR,
    Entry,
    equal_norms,
    on_separate_states,
    parallel,
    placed,
)

#: Soundness: the responses are compared at these distances from a pole's frequency, in
#: units of its distance from the boundary. Two, as one may fall on a zero.
_OFFSETS = np.array([0.61, 1.37])
#: Effort only: the error of the coefficients that a second proposal assumes, where
#: `COEFFICIENT_ERROR` would leave fewer poles than one entry has.
_LEAST_ERROR = 16 * EPS
#: Effort only: directions from a group in which its surroundings are sampled.
_DIRECTIONS = np.exp(1j * np.array([0.4, 1.7, 2.9, 4.1, 5.3]))


def merge_shared_poles(entries: list[Entry], static: System, name: str) -> System:
    """Realise the entries together, without the copies of their poles."""
    timebase = static.timebase
    poles, groups = grouped(entries, timebase)
    views = abs(timebase.degree(poles.values))
    merged: list[tuple[Array, System]] = []
    kept: list[tuple[Array, System]] = []
    for group in groups:
        view = view_of_marginal(poles, group, timebase)
        views[group] = view or views[group]
        if not view and len(set(poles.owners[group])) == 1:
            continue
        parts = _parts(entries, poles, group, marginal=bool(view))
        if part := _minimal_part(parts, poles, group, static, name):
            merged.append((group, _real(part, poles.values[group])))
        elif view:
            # It is split off too, so that no Schur form rounds it to the stable side.
            part = parallel(*(placed(*pair, static) for pair in parts))
            kept.append((group, _real(part, poles.values[group])))
    needed = [pair for pair in merged if poles.doubtful[pair[0]].any()]
    # Copies of a stable pole do little harm, so they stay if merging costs accuracy.
    for chosen in filter(None, (merged, needed)):
        taken = np.concatenate([poles.values[group] for group, _ in chosen + kept])
        left = ~np.isin(poles.values, np.r_[taken, taken.conj()])
        blocks = [part for _, part in chosen + kept]
        for k, entry in enumerate(entries):
            rest = _partial_fraction(entry, left[poles.owners == k], "real")
            blocks.append(placed(entry, rest, static))
        if _agrees(blocks, entries, static, poles, views):
            return parallel(static, *blocks)
    if needed:
        shared = np.concatenate([poles.values[group] for group, _ in needed])
        raise _ill_conditioned(name, shared, timebase)
    return on_separate_states(entries, static)


def _ill_conditioned(name: str, poles: Array, timebase: Timebase) -> ValueError:
    worst = complex(poles[timebase.degree(poles).argmin()])
    advice = ", and sample it in that form" * timebase.discrete
    return ValueError(
        f"The entries of {name} share poles that are not stable, or may not be, near "
        f"{format_pole(worst)}, and their coefficients are too ill-conditioned to tell "
        f"how many there are. Pass a control.StateSpace{advice}."
    )


def _parts(
    entries: list[Entry], poles: Poles, group: Array, *, marginal: bool
) -> list[tuple[Entry, System]]:
    """Return the entries that have poles in a group, with their parts at those."""
    field, parts = "complex" if is_paired(poles.values[group]) else "real", []
    for k in np.unique(poles.owners[group]):
        entry, chosen = entries[k], group[poles.owners == k]
        part = _partial_fraction(entry, chosen, field)
        if marginal and part.states == 1:
            root = _polished(entry, chosen)
            part = replace(
                part, A=np.array([[root if field == "complex" else root.real]])
            )
        parts.append((entry, part))
    return parts


def _polished(entry: Entry, chosen: Array) -> complex:
    """Return a simple pole after a Newton step with the denominator's exact value."""
    root = complex(entry.poles[chosen][0])
    x, y, real, imag = map(Fraction, (root.real, root.imag, 0, 0))
    for a in entry.denominator:
        real, imag = real * x - imag * y + Fraction(a), real * y + imag * x
    with np.errstate(all="ignore"):
        slope = entry.denominator[0] * np.prod(root - entry.poles[~chosen])
        step = complex(real, imag) / slope
    return complex(root - step) if np.isfinite(step) else root


def _real(part: System, members: Array) -> System:
    """Add its conjugate to a part that is complex."""
    A, B, C, D = part
    if is_paired(members):
        A = np.block([[A.real, -A.imag], [A.imag, A.real]])
        B, C = np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])
    return System(A, *equal_norms(B, C), D, part.timebase)


def _partial_fraction(entry: Entry, chosen: Array, field: str) -> System:
    """Return the part of an entry that has the chosen ones of its poles."""
    A, B, C, _ = entry.system
    if chosen.all():
        return entry.system
    if not chosen.any():
        return replace(entry.system, A=A[:0, :0], B=B[:0], C=C[:, :0])

    def is_chosen(real: complex, imaginary: float = 0.0) -> bool:
        return bool(chosen[np.argmin(abs(entry.poles - real - 1j * imaginary))])

    T, U, k = la.schur(A, field, sort=is_chosen)
    B = U.conj().T @ B
    trsyl = la.get_lapack_funcs("trsyl", (T,))
    coupling, scale, _ = trsyl(T[:k, :k], T[k:, k:], T[:k, k:], isgn=-1)
    B = B[:k] + coupling @ B[k:] / scale
    return replace(entry.system, A=T[:k, :k], B=B, C=C @ U[:, :k])


def _states(part: System, points: Array) -> Array:
    """Return ``(z - A)^-1 B`` for each point z."""
    identity = np.eye(part.states)
    return np.array([np.linalg.solve(z * identity - part.A, part.B) for z in points])


def _sample(entry: Entry, points: Array, speed: float) -> tuple[Array, Array]:
    """Return the entry's strictly proper part at some points, and its likely error."""
    values = (entry.system.C @ _states(entry.system, points)).ravel()
    distances = abs(points[:, None] - entry.poles)
    with np.errstate(all="ignore"):
        terms = np.polyval(abs(entry.numerator), abs(points))
        terms += abs(values) * np.polyval(abs(entry.denominator), abs(points))
        error = terms / (abs(entry.denominator[0]) * distances.prod(axis=1))
    error = np.where(np.isfinite(error), error, 0.0)
    error += abs(values) * speed / distances.min(axis=1)
    return values, COEFFICIENT_ERROR * error


def _units(sizes: Array) -> tuple[Array, Array]:
    """Return scales for the rows and the columns whose products cover `sizes`.

    They start from a fit to the logarithms, so the signals' units play no part.
    """
    (i, j), (p, m) = np.nonzero(sizes), sizes.shape
    fit = np.linalg.lstsq(np.c_[np.eye(p)[i], np.eye(m)[j]], np.log(sizes[i, j]))[0]
    rows = (sizes / np.exp(fit[p:])).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0, keepdims=True)
    columns[columns == 0] = 1
    return rows, columns


def _minimal_part(
    parts: list[tuple[Entry, System]],
    poles: Poles,
    group: Array,
    static: System,
    name: str,
) -> System | None:
    """Propose a smaller realisation of one group; None if its states must stay."""
    rows_used, columns_used = {e.row for e, _ in parts}, {e.column for e, _ in parts}
    if len(rows_used) == len(columns_used) == len(parts):
        return None  # Entries with no signal in common hide nothing from each other.
    timebase = static.timebase
    members, doubtful = poles.values[group], poles.doubtful[group]
    centre = centre_of(members)
    gap, distance = poles.gap(group, centre), abs(float(timebase.degree(centre)))
    scale = min(gap, poles.speed) or 1.0
    radius = min(max(distance, NEAREST_VIEW * scale), gap / 2)
    radius = max(radius, 2 * float(abs(members - centre).max()))
    errors, vague = np.zeros(static.D.shape), False
    for entry, _ in parts:
        value, error = _sample(entry, centre + radius * _DIRECTIONS, poles.speed)
        vague |= bool(np.median(error) > MERGE_ERROR * np.median(abs(value)))
        errors[entry.row, entry.column] = np.median(error)
    least = max(part.states for _, part in parts)
    marginal = view_of_marginal(poles, group, timebase)
    if marginal and least > 1 and is_scattered(members, poles.owners[group], timebase):
        # Their mean could make a stable pole of an integrator that no feedback moves.
        centre = boundary_point(members, timebase)
        if not timebase.discrete:
            _warn_of_scatter(name, members, centre)
        parts = [(entry, _chain(part, centre, radius)) for entry, part in parts]
    whole = parallel(*(placed(*pair, static) for pair in parts))
    A, B, C, _ = whole
    if least == 1:  # Copies of a simple pole become the least stable of them.
        centre = np.diag(A)[timebase.degree(np.diag(A)).argmin()]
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
    if order < least:  # The errors cannot be as large as was allowed.
        order = int(np.sum(values > _LEAST_ERROR / COEFFICIENT_ERROR))
    if order == len(A):
        return None
    root = np.sqrt(values[:order])
    left = (U[:, :order] / root).conj().T @ sight
    right = reach @ Vh[:order].conj().T / root
    A = centre * np.eye(order) + (least > 1) * radius * (left @ step @ right)
    # A pole that a zero nearly cancels hardly shows in the response, so look for each.
    # Those of a group on the boundary are all one point, and their number is enough.
    moved = abs(members[:, None] - np.linalg.eigvals(A)).min(axis=1, initial=np.inf)
    near = order >= least and (moved[doubtful] <= 2 * poles.reach[group].max()).all()
    unmoved = are_unmoved(members, poles.owners[group], moved, timebase)[doubtful].all()
    if (marginal and order >= least) or (near and unmoved):
        return replace(whole, A=A, B=left @ B, C=C @ right)
    if (near or vague) and doubtful.any():
        raise _ill_conditioned(name, members, timebase)
    return None


def _warn_of_scatter(name: str, members: Array, point: complex) -> None:
    """Only the user can tell rounding from a slow mode beside a far faster one."""
    furthest = complex(members[abs(members - point).argmax()])
    warn(
        f"The entries of {name} have poles such as {format_pole(furthest)}, which "
        f"rounding could have scattered from a repeated pole at {format_pole(point)}. "
        "They are taken for that. If they are meant, no verdict holds: pass a "
        "control.StateSpace.",
        StabilityWarning,
    )


def _chain(part: System, point: complex, link: float) -> System:
    """Put all the poles of an entry's part at one point, with its leading moments."""
    (A, B, C, _), n = part, part.states
    step = (A - point * np.eye(n)) / link
    moments = [C @ np.linalg.matrix_power(step, k) @ B for k in range(n)]
    A = point * np.eye(n) + link * np.eye(n, k=-1)
    return replace(part, A=A, B=np.eye(n, 1), C=np.hstack(moments))


def _agrees(
    blocks: list[System],
    entries: list[Entry],
    static: System,
    poles: Poles,
    views: Array,
) -> bool:
    """Compare the sum of the blocks with each entry, beside the frequency of each pole.

    `views` are the poles' distances from the boundary, or what stands for those.
    """
    D, timebase = static.D, static.timebase
    omega = timebase.frequency(poles.values)
    # Poles in one cell, of about the size of their view, share their points.
    cells = powers_of_two(views)
    keys = np.c_[cells, omega - omega % cells, poles.doubtful]
    upper = np.flatnonzero(poles.values.imag >= 0)
    judged = upper[np.unique(keys[upper], axis=0, return_index=True)[1]]
    omega = omega[judged, None] + views[judged, None] * _OFFSETS
    points = np.array([timebase.point(w) for w in omega.flat])
    found = np.zeros((len(points), *D.shape), complex)
    wanted, terms = found.copy(), np.zeros(found.shape)
    try:
        for block in blocks:
            states = _states(block, points)
            found += block.C @ states
            terms += abs(block.C) @ abs(states)
        for entry in entries:
            response = entry.system.C @ _states(entry.system, points)
            wanted[:, entry.row, entry.column] = response.ravel()
    except np.linalg.LinAlgError:  # A point is a pole.
        return False
    error, size, terms = (
        abs(x).reshape(*omega.shape, -1).max(axis=1)
        for x in (found - wanted, wanted + D, terms)
    )
    # Beside a stable pole, an entry counts as falling off no faster than at first
    # order. Its partial fractions fall off so, and with them their errors.
    rates = omega[:, 0]
    for k in np.flatnonzero(~poles.doubtful[judged]):
        falls = np.minimum(rates, rates[k]) / np.maximum(rates, rates[k])
        size[k] = (size * falls[:, None]).max(axis=0)
    # A zero entry has no size of its own, and may take rounding from its neighbours.
    for k in np.flatnonzero((error * (size == 0)).any(axis=1)):
        rows, columns = _units(size[k].reshape(D.shape))
        terms[k] += (size[k] == 0) * (rows * columns).ravel()
    return bool((error <= MERGE_ERROR * size + COEFFICIENT_ERROR * terms).all())
