"""Loops judged without the package: on dense grids, and by simulation."""

import control as ct
import numpy as np

s = ct.tf("s")
LAGS = 1 / (s + 1) ** 3


def lag(gain, delay, time, order=5):
    return gain * ct.tf(*ct.pade(delay, order)) / (time * s + 1)


def grid(G, low=1e-4, high=1e3):
    return np.geomspace(low, np.pi / G.dt if G.dt else high, 20001)


def response(system, omega):
    """Return the transfer matrices, stacked."""
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), -1, 0)


def gang(G, result, omega=None):
    """Return the loop's responses by name, after checking that it is stable."""
    K, omega = -result.sign * result.controller, grid(G) if omega is None else omega
    poles = ct.feedback(ct.ss(G), ct.ss(K)).poles()
    assert (abs(poles) < 1).all() if G.dt else (poles.real < 0).all()
    P, C = response(G, omega), response(K, omega)
    Si = np.linalg.inv(np.eye(G.ninputs) + C @ P)
    So = np.linalg.inv(np.eye(G.noutputs) + P @ C)
    return {
        "S": Si,
        "T": Si @ C @ P,
        "So": So,
        "To": So @ P @ C,
        "KS": C @ So,
        "SG": So @ P,
    }


def gains(stack):
    if stack[0].size == 1:
        return abs(stack.ravel())
    return np.linalg.norm(stack, 2, axis=(1, 2))


def peak(G, result, name):
    return gains(gang(G, result)[name]).max()


def terms(result):
    named = result.parameters
    return [named[name].item() for name in ("kp", "ki", "kd") if name in named]


def load_error(G, result, end=200):
    """Return the integrated absolute error after a unit step in a load."""
    times = np.linspace(0, end, 4001)
    loop = ct.feedback(ct.ss(G), result.controller, sign=result.sign)
    return np.trapezoid(abs(ct.step_response(loop, times).outputs), times)
