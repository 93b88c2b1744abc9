"""The poles of a transfer matrix's entries, in groups that may be copies of one pole.

A group only says where to look. `shared_poles` decides what is merged.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.arrays import TINY, Array
from .._numerics.timebase import Timebase
from .transfer_entries import COEFFICIENT_ERROR, Entry, root_uncertainty

#: Soundness, and smaller is safer: the share by which merging may change an entry's
#: response. Rounding alone changes it by nearly as much beside the integrator of a
#: plant of order 3 that is sampled 1,000 times in its slowest time constant.
MERGE_ERROR = 1e-6
#: Soundness, and smaller is safer: poles on the boundary have no response there, so
#: they are judged from this share of the distance to the next pole.
NEAREST_VIEW = 0.1
#: Effort only: poles of one entry that are closer than this share of their distance
#: from the boundary stay in one group, because their partial fractions would cancel.
_CLOSE = 0.05


class Poles(NamedTuple):
    """The poles of all the entries, and what is known of each."""

    values: Array
    #: The index of the entry that has the pole.
    owners: Array
    #: How far the error of the coefficients can move it.
    reach: Array
    #: Whether it is unstable, or within its reach of that.
    doubtful: Array
    #: The largest modulus, and at least 1 in discrete time.
    speed: float

    def gap(self, group: Array, centre: complex) -> float:
        """Return the distance from a group's centre to the next pole outside it."""
        return float(abs(self.values[~group] - centre).min(initial=np.inf))


def grouped(entries: list[Entry], timebase: Timebase) -> tuple[Poles, list[Array]]:
    """Return the poles, and a mask for each group that is not below the real axis."""
    values = np.concatenate([entry.poles for entry in entries])
    owners = np.repeat(np.arange(len(entries)), [len(e.poles) for e in entries])
    speed = float(max(abs(values).max(), timebase.discrete))
    reach = COEFFICIENT_ERROR * speed + np.concatenate(
        [root_uncertainty(e.poles, e.denominator, speed) for e in entries]
    )
    degree, distances = timebase.degree(values), abs(values[:, None] - values)
    close = distances <= _CLOSE / 2 * (abs(degree[:, None]) + abs(degree))
    close &= owners[:, None] == owners
    linked = close | (distances <= reach[:, None] + reach)
    labels = connected_components(linked, directed=False)[1]
    groups = [labels == label for label in np.unique(labels[values.imag >= 0])]
    return Poles(values, owners, reach, degree <= reach, speed), groups


def centre_of(members: Array) -> complex:
    return complex(members.mean()) if is_paired(members) else float(members.real.mean())


def boundary_point(members: Array, timebase: Timebase) -> complex:
    """Return the point of the boundary that is nearest to a group."""
    point = timebase.point(float(timebase.frequency(centre_of(members))))
    return point if is_paired(members) else point.real


def is_paired(members: Array) -> bool:
    """Tell whether a group's conjugate is another group."""
    return bool(members.imag.min() > 0)


def view_of_marginal(poles: Poles, group: Array, timebase: Timebase) -> float:
    """Return the distance from which a group on the boundary is judged, or else 0.

    On the boundary means that in every entry it is one point of the boundary, repeated,
    both within the coefficients' error and to `MERGE_ERROR` from that distance.
    """
    members, owners = poles.values[group], poles.owners[group]
    point = boundary_point(members, timebase)
    offsets = timebase.degree(members) if is_paired(members) else members - point
    if (abs(offsets) > poles.reach[group]).any():
        return 0.0
    view = NEAREST_VIEW * min(poles.gap(group, point), poles.speed or 1.0)
    with np.errstate(all="ignore"):
        factors = [np.poly((members[owners == k] - point) / view) for k in set(owners)]
    return view if all(abs(f[1:]).max() <= MERGE_ERROR for f in factors) else 0.0


def is_scattered(members: Array, owners: Array, timebase: Timebase) -> bool:
    """Tell whether the entries disagree on how a group lies around its point."""
    fullest = members[owners == np.bincount(owners).argmax()]
    apart = abs(members[:, None] - fullest).min(axis=1)
    offsets = abs(members - boundary_point(members, timebase))
    return bool((apart > np.sqrt(MERGE_ERROR) * offsets).any())


def are_unmoved(
    members: Array, owners: Array, moved: Array, timebase: Timebase
) -> Array:
    """Tell for each pole if its move changes its denominator by `MERGE_ERROR` at most.

    That is seen from the boundary, so a k-fold pole may move by the k-th root of that
    share of its distance. Its reach is no such evidence: ill-conditioning widens it.
    """
    views = np.maximum(abs(timebase.degree(members[:, None])), TINY)
    apart = np.maximum(abs(members[:, None] - members), moved[:, None])
    shares = np.minimum(apart, views) / views
    return np.asarray(shares.prod(1, where=owners[:, None] == owners) <= MERGE_ERROR)
