"""Measured data as users hold it, with the facts that it cannot show."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_matrix, as_number, as_real
from .._numerics.timebase import Timebase, as_timebase

#: Soundness, and larger is safer: the fewest frequencies that can show a loop.
_FEWEST = 8
# Rounding only: frequencies that agree to this share are the same.
_SAME = 1e-9


def _guarded(name: str) -> Callable[..., Any]:
    """Return a method of the base class that keeps the facts, or loses none."""

    def method(self: "MeasuredData", *others: Any, **options: Any) -> Any:
        scales = name in ("__mul__", "__rmul__", "__truediv__")
        if scales and isinstance(others[0], Real) and others[0]:
            return self._holding(getattr(self.frdata, name)(float(others[0])))
        if any(getattr(one, "unstable_poles", 0) for one in (self, *others)):
            raise TypeError(
                "This would lose the count of unstable poles. Work on the plain "
                "control.frd, and pass the result to sof.measured."
            )
        return getattr(ct.FRD(self), name)(*others, **options)

    return method


class MeasuredData(ct.FrequencyResponseData):  # type: ignore[misc]
    """Frequency response data with `unstable_poles` and `integrators`."""

    def __init__(
        self, *data: Any, unstable_poles: int, integrators: Array | None, **options: Any
    ) -> None:
        super().__init__(*data, **options)
        self.unstable_poles, self.integrators = unstable_poles, integrators

    def _holding(self, response: Array) -> "MeasuredData":
        other: MeasuredData = self.copy()
        other.frdata = response
        return other

    def __neg__(self) -> "MeasuredData":
        return self._holding(-self.frdata)

    __add__, __radd__ = _guarded("__add__"), _guarded("__radd__")
    __sub__, __rsub__ = _guarded("__sub__"), _guarded("__rsub__")
    __mul__, __rmul__ = _guarded("__mul__"), _guarded("__rmul__")
    __truediv__, __rtruediv__ = _guarded("__truediv__"), _guarded("__rtruediv__")
    __pow__, __getitem__ = _guarded("__pow__"), _guarded("__getitem__")
    append, feedback = _guarded("append"), _guarded("feedback")


def cleaned(data: ct.FRD, timebase: Timebase, name: str) -> tuple[Array, Array]:
    """Return rising, positive frequencies per sample, and the responses, stacked."""
    omega = as_real(data.omega, f"{name}.omega") * timebase.period
    if omega.min(initial=0) < 0:
        raise ValueError(f"{name} has a negative frequency; leave those out.")
    if omega.max(initial=0) > timebase.top * (1 + _SAME):
        raise ValueError(
            f"{name} reaches {omega.max() / timebase.period:.4g} {timebase.unit}, and "
            f"the Nyquist frequency is only {timebase.top / timebase.period:.4g}."
        )
    order = np.argsort(omega)[np.count_nonzero(omega == 0) :]
    omega = np.minimum(omega[order], timebase.top)
    G = np.asarray(data.frdata, complex).transpose(2, 0, 1)[order]
    for k, i, j in np.argwhere(~np.isfinite(G))[:1]:
        raise ValueError(
            f"{name}.frdata[{i}, {j}, {order[k]}] is {G[k, i, j]}; it must be finite."
        )
    first = np.flatnonzero(np.diff(omega, prepend=0) > _SAME * omega)
    if len(first) < _FEWEST:
        raise ValueError(
            f"{name} has too few points: {len(first)} distinct, positive frequencies, "
            f"where at least {_FEWEST} are needed."
        )
    if not G[0].any():
        raise ValueError(f"{name} is zero at its lowest frequency; leave that out.")
    repeats = np.diff(first, append=len(omega))[:, None, None]
    return omega[first], np.add.reduceat(G, first) / repeats


def measured(
    data: ct.FRD, unstable_poles: int = 0, integrators: ArrayLike | None = None
) -> ct.FRD:
    """Add to a measured frequency response what the data cannot show.

    A bare `control.frd` is a plant too: a stable one, whose integrators are read from
    its slope at the lowest frequencies.

    Parameters
    ----------
    data : control.FrequencyResponseData
        The response, continuous or sampled, with one loop or many.
    unstable_poles : int, optional
        How many poles lie in the right half-plane, or outside the unit circle. A
        complex pair is two, and an integrator is none.
    integrators : int or (p, m) array_like of int, optional
        The k with which each entry goes as ``c / s**k`` below the band. A zero at rest
        counts as -1. Giving it lets a loop cross over below the band.

    Returns
    -------
    control.FrequencyResponseData
        A copy with both as attributes, which a real factor keeps. Other arithmetic
        gives bare data, and raises `TypeError` if there are unstable poles to lose.

    Raises
    ------
    ValueError
        If the data is not finite, or has under 8 positive frequencies.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, -1]), np.geomspace(0.01, 100, 200))
    >>> plant = sof.measured(data, unstable_poles=1)
    >>> [sof.loop_margins(plant, gain, sign=-1).stable for gain in (0.5, 2)]
    [False, True]
    """
    if not isinstance(data, ct.FRD):
        raise TypeError(
            "data must be a control.FrequencyResponseData, such as "
            f"control.frd(response, omega); got {type(data).__name__}."
        )
    cleaned(data, as_timebase(data.dt), "data")
    count = as_number(unstable_poles, "unstable_poles")
    if count < 0 or count % 1:
        raise ValueError(f"unstable_poles must be a count; got {count:g}.")
    if integrators is not None:
        shape, given = data.frdata.shape[:2], as_real(integrators, "integrators")
        given = np.full(shape, given) if not given.ndim else given
        if (given % 1).any():
            raise ValueError(f"integrators must be whole numbers; got {integrators}.")
        integrators = as_matrix(given, "integrators", shape).astype(int)
    return MeasuredData(
        data.frdata,
        data.omega,
        dt=data.dt,
        inputs=data.input_labels,
        outputs=data.output_labels,
        unstable_poles=int(count),
        integrators=integrators,
    )
