"""Requirements on a loop's margins, peaks and step response.

Pass one or a list as ``require=``, and the result meets them or is refused. Pass them
as ``objective=``, and the worst ratio of a value to its bound is made least. S is the
sensitivity, T = I - S, and K is the controller.

>>> G, safe = ct.tf(1, [1, 3, 3, 1]), sof.specs.margins(gain_db=10, phase=60)
>>> sof.design_pid(G, "pi", require=safe).margins.phase >= 60
True
"""

from collections.abc import Sequence
from typing import TypeAlias

import control as ct
import numpy as np

from ._base.arrays import as_number, as_real, check_choice
from ._frequency.weighting import LimitCurve
from ._model.ports import SIDES, Side
from ._requirements.crossover import Crossover
from ._requirements.disk import DiskMargin
from ._requirements.gain import Gain
from ._requirements.sensitivity import Complementary, NoiseGain, Sensitivity
from ._requirements.spec import Spec
from ._requirements.step import Step

__all__ = [
    "complementary",
    "crossover",
    "gain",
    "margins",
    "noise_gain",
    "sensitivity",
    "step",
]

_Bound: TypeAlias = float | ct.TransferFunction | ct.StateSpace
# A crossover is near a frequency within this factor.
_NEAR = 1.05
# A smaller overshoot, in percent, is lost in the simulation's error.
_LEAST_OVERSHOOT = 0.1


def _as_bound(bound: _Bound) -> tuple[float, tuple[object, ...] | None]:
    """Validate a bound, and return its factor and its curve."""
    if not isinstance(bound, ct.InputOutputSystem):
        return as_number(bound, "bound", positive=True), None
    if not (isinstance(bound, ct.TransferFunction | ct.StateSpace) and bound.issiso()):
        raise TypeError(
            "bound must be a number, or a TransferFunction or StateSpace with one "
            "input and one output, whose magnitude is the limit."
        )
    if isinstance(bound, ct.StateSpace):
        as_real(np.block([[bound.A, bound.B], [bound.C, bound.D]]), "bound")
        bound = ct.ss2tf(bound) if bound.nstates else ct.tf(bound.D.item(), 1)
    above, below = (
        as_real(side[0, 0], "bound") for side in (bound.num_array, bound.den_array)
    )
    if not above.any() or len(above) == len(below) == 1:
        return as_number(abs(above[0] / below[0]), "bound", positive=True), None
    curve = tuple(above.tolist()), tuple(below.tolist()), bound.dt
    LimitCurve(*curve)
    return 1.0, curve


def sensitivity(bound: _Bound, *, at: Side = "inputs") -> Spec:
    """Limit the peak of the sensitivity S, which engineers call Ms.

    Parameters
    ----------
    bound : float or a python-control system
        The limit on the largest singular value: usually 1.2 to 2. A system, in the
        plant's timebase, gives a limit at each frequency by its magnitude.
    at : {"inputs", "outputs"}
        Where the loop is opened. For a single loop it makes no difference.

    Returns
    -------
    spec

    Examples
    --------
    >>> sof.specs.sensitivity(1.6)
    <spec: a peak sensitivity of 1.6>

    At most 2, and falling in proportion to the frequency below 0.5 rad/s:

    >>> sof.specs.sensitivity(ct.tf([2, 0], [1, 0.5]))
    <spec: a sensitivity under its curve>
    """
    check_choice(at, "at", SIDES)
    return Sensitivity(*_as_bound(bound), at)


def complementary(bound: _Bound, *, at: Side = "inputs") -> Spec:
    """Limit the peak of the complementary sensitivity T, which engineers call Mt.

    Parameters
    ----------
    bound, at
        As in `sensitivity`. With integral action the peak is at least 1.

    Returns
    -------
    spec

    Examples
    --------
    >>> sof.specs.complementary(1.3, at="outputs")
    <spec: a peak complementary sensitivity of 1.3 at the outputs>
    """
    check_choice(at, "at", SIDES)
    return Complementary(*_as_bound(bound), at)


def noise_gain(bound: _Bound) -> Spec:
    """Limit the peak of K S, the gain from noise on the outputs to the inputs.

    Parameters
    ----------
    bound : float or a python-control system
        As in `sensitivity`, in units of the inputs over those of the outputs. With
        integral action the peak is at least 1 over the plant's gain at rest.

    Returns
    -------
    spec

    Examples
    --------
    >>> sof.specs.noise_gain(20)
    <spec: a peak noise gain of 20>
    """
    return NoiseGain(*_as_bound(bound))


def margins(gain_db: float | None = None, phase: float | None = None) -> Spec:
    """Ask for gain and phase margins at each input, with the other loops closed.

    Parameters
    ----------
    gain_db : float, optional
        The gain may rise or fall by this many decibels.
    phase : float, optional
        The phase may turn either way by this many degrees; below 90.

    Returns
    -------
    spec

    Notes
    -----
    The spec is the least disk margin that gives both. So it also covers smaller changes
    of gain and phase together, and one of the two margins is larger than you asked.

    Examples
    --------
    >>> sof.specs.margins(gain_db=6, phase=45)
    <spec: disk margins of 7.66 dB and 45 deg>
    """
    if gain_db is None and phase is None:
        raise TypeError("Give gain_db, phase, or both.")
    gain_db, phase = (
        0.0 if value is None else as_number(value, name, positive=True)
        for value, name in ((gain_db, "gain_db"), (phase, "phase"))
    )
    if phase >= 90:
        raise ValueError(
            f"phase is in degrees, and a disk margin gives less than 90; got {phase:g}."
        )
    return DiskMargin.giving(gain_db, phase)


def crossover(low: float, high: float | None = None) -> Spec:
    """Place the gain crossover at each input, with the other loops closed.

    Parameters
    ----------
    low, high : float
        A band, in radians per unit of time. Without `high`, it is within 5% of `low`.
        A `low` of 0 only limits the crossover from above.

    Returns
    -------
    spec

    Notes
    -----
    The loop gain is at least 1 at `low`, and at most 1 from `high` on. So the last
    crossover is in the band, and no resonance above it reaches a gain of 1.

    Examples
    --------
    >>> sof.specs.crossover(2, 3)
    <spec: a crossover from 2 to 3>
    """
    low = as_number(low, "low", positive=high is None)
    if high is None:
        return Crossover(low=low / _NEAR, high=low * _NEAR)
    if not 0 <= low < (high := as_number(high, "high")):
        raise ValueError(f"The band needs 0 <= low < high; got {low:g} and {high:g}.")
    return Crossover(low=low, high=high)


def step(overshoot: float | None = None, settling_time: float | None = None) -> Spec:
    """Limit each output's response to a step in its own reference.

    Parameters
    ----------
    overshoot : float, optional
        In percent of the final value. It is at least 0.1, which stands for none.
    settling_time : float, optional
        The time from which the output stays within 2% of its final value.

    Returns
    -------
    spec

    Notes
    -----
    The response is that of the result's ``reference_loop``. It is simulated on a grid
    that resolves every mode. As a soft goal, the settling time's ratio is the largest
    error after that time, over 2%.

    Examples
    --------
    >>> sof.specs.step(overshoot=5, settling_time=12)
    <spec: an overshoot of 5% and a settling time of 12>
    """
    if overshoot is None and settling_time is None:
        raise TypeError("Give overshoot, settling_time, or both.")
    overshoot, settling_time = (
        None if value is None else as_number(value, name, positive=True)
        for value, name in ((overshoot, "overshoot"), (settling_time, "settling_time"))
    )
    if overshoot and overshoot < _LEAST_OVERSHOOT:
        raise ValueError(
            f"overshoot is in percent, and at least {_LEAST_OVERSHOOT}; got "
            f"{overshoot:g}."
        )
    return Step(overshoot=overshoot, settling_time=settling_time)


def gain(
    inputs: str | Sequence[str], outputs: str | Sequence[str], bound: _Bound
) -> Spec:
    """Limit the closed loop's peak gain between named signals of the plant.

    Parameters
    ----------
    inputs, outputs : str or list of str
        Names of the plant's signals. A control stands for a load that is added to it.
        If the plant has other signals than its controls and measurements, pass `nmeas`
        and `ncon` to `design_sof`.
    bound : float or a python-control system
        As in `sensitivity`.

    Returns
    -------
    spec

    Examples
    --------
    >>> sof.specs.gain("wind", ["roll", "steer"], 0.5)
    <spec: a peak gain of 0.5 from wind to roll, steer>
    """
    names = []
    for value, kind in ((inputs, "inputs"), (outputs, "outputs")):
        names.append(tuple(value) if isinstance(value, list | tuple) else (value,))
        if not (names[-1] and all(isinstance(name, str) for name in names[-1])):
            raise TypeError(
                f"{kind} must be a name, or a list of names; got {value!r}."
            )
    return Gain(*_as_bound(bound), *names)
