"""Forms of controller for `design_sof`: PI, PID, stabilisers and others.

Each works for one loop or many. The `mask` of `design_sof` says which output may drive
which input. In discrete time a form's filters stand behind a zero-order hold, and
``dt=True`` counts as a period of 1.

>>> form = sof.controllers.pi()
>>> design = sof.design_sof(ct.ss(1, 1, 1, 0), controller=form, stability_degree=1)
>>> design.controller.poles().real
array([0.])
"""

import control as ct
from numpy.typing import ArrayLike

from ._base.arrays import as_count, as_number, as_real
from ._forms.form import Form
from ._realisation.validate import as_system

__all__ = ["filtered", "fixed_order", "observer_based", "pi", "pid", "stabiliser"]


def pi() -> Form:
    r"""Return the form :math:`K(s) = k_p + k_i / s`.

    Returns
    -------
    form
        For the `controller` of `design_sof`. The parameters are "kp" and "ki".

    Notes
    -----
    There is one integrator for each output in use, or for each input if those are
    fewer. No objective but a norm rewards integral action as such. If the optimum is to
    have none, the design keeps a slow integrator and says so: ask for a
    `stability_degree` to set its speed.

    Examples
    --------
    >>> G = ct.tf(1, [1, 3, 3, 1])
    >>> form = sof.controllers.pi()
    >>> design = sof.design_sof(G, controller=form, objective="abscissa", sign=-1)
    >>> round(design.stability_degree, 2), sorted(design.parameters)
    (0.5, ['ki', 'kp'])
    """
    return Form("pi", {})


def pid(filter_time: float) -> Form:
    r"""Return the form :math:`K(s) = k_p + k_i / s + k_d s / (T_f s + 1)`.

    Parameters
    ----------
    filter_time : float
        The time constant :math:`T_f` of the derivative's filter. It is not tuned.

    Returns
    -------
    form
        The parameters are "kp", "ki" and "kd".

    Notes
    -----
    The notes of `pi` apply.

    Examples
    --------
    >>> sof.controllers.pid(0.05)
    pid(filter_time=0.05)
    """
    return Form(
        "pid", {"filter_time": as_number(filter_time, "filter_time", positive=True)}
    )


def stabiliser(washout: float = 10.0, lag: float = 0.05) -> Form:
    r"""Return the form of a power system stabiliser: a washout, and a lead.

    .. math:: K(s) = k \, \frac{T_w s}{T_w s + 1} \, \frac{T_1 s + 1}{T_2 s + 1}

    Parameters
    ----------
    washout, lag : float
        The time constants :math:`T_w` and :math:`T_2`. They are not tuned.

    Returns
    -------
    form
        The parameters are "gain" (k), "lead" (:math:`T_1`) and "high_gain".

    Notes
    -----
    The tuned numbers are the gain k and the gain at high frequency,
    :math:`k T_1 / T_2`. Bounds on both therefore bound the gain at every frequency.
    Bounds of one sign keep the lead time from being negative.

    References
    ----------
    P. Kundur, *Power System Stability and Control*, McGraw-Hill, 1994, chapter 12.

    Examples
    --------
    >>> sof.controllers.stabiliser(washout=10, lag=0.05)
    stabiliser(washout=10, lag=0.05)
    """
    times = {"washout": washout, "lag": lag}
    return Form(
        "stabiliser", {k: as_number(v, k, positive=True) for k, v in times.items()}
    )


def filtered(W: ct.StateSpace | ct.TransferFunction) -> Form:
    """Return the form of a gain behind a fixed filter, :math:`K(s) = F W(s)`.

    Parameters
    ----------
    W : control.StateSpace or control.TransferFunction
        In the plant's timebase. A filter with one input serves each link. Otherwise
        its inputs are the plant's outputs.

    Returns
    -------
    form
        The parameter is "gain". A filter with one input and several outputs has a gain
        for each: "gain0", "gain1" and so on.

    Examples
    --------
    >>> form = sof.controllers.filtered(ct.tf(10, [1, 10]))
    >>> sof.design_sof(ct.ss(1, 1, 1, 0), controller=form).controller.poles().real
    array([-10.])
    """
    return Form("filtered", {"W": as_system(W, name="W", static=True)})


def fixed_order(order: int) -> Form:
    """Return the form of any controller with this many states.

    Parameters
    ----------
    order : int
        The number of states. Under a mask, each loop has that many: a loop is a set of
        inputs that may see the same outputs.

    Returns
    -------
    form
        The parameters are "A", "B", "C" and "D".

    References
    ----------
    J. V. Burke, D. Henrion, A. S. Lewis and M. L. Overton, "Stabilization via
    nonsmooth, nonconvex optimization", IEEE Trans. Automat. Control 51(11), 2006.

    Examples
    --------
    No static gain stabilises the double integrator from its position.

    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.design_sof(plant, controller=sof.controllers.fixed_order(1))
    >>> design.stability_degree > 0.5
    True
    """
    return Form("fixed_order", {"order": as_count(order, "order", 0)})


def observer_based(QN: ArrayLike | None = None, RN: ArrayLike | None = None) -> Form:
    r"""Return the form of a state feedback on an observer.

    .. math:: \dot{\hat x} = A \hat x + B u + L (y - C \hat x - D u), \qquad
              u = -K \hat x

    The controller holds a model of the plant, and an update takes the new plant as its
    model. With several plants the model is the first.

    Parameters
    ----------
    QN, RN : array_like, optional
        For the objective "lq": the covariances of a noise on the states and of one on
        the outputs. By default the identity.

    Returns
    -------
    form
        The parameters are "K" and "L", with the signs of `control.lqr` and
        `control.lqe` whatever the design's `sign`.

    Notes
    -----
    With no noise on the outputs the best observer would be infinitely fast. So for this
    form "lq" is the LQG cost, whose optimum is the LQR gain and the Kalman filter.

    Examples
    --------
    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.design_sof(plant, controller=sof.controllers.observer_based())
    >>> design.parameters["K"].round(3)
    array([[1.   , 1.732]])
    """
    noise = {"QN": QN, "RN": RN}
    return Form(
        "observer_based",
        {k: None if v is None else as_real(v, k) for k, v in noise.items()},
    )
