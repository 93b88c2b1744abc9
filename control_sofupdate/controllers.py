"""Forms of controller for `design_sof`: PI, PID, stabilisers and others.

Each works for one loop or many. The `mask` of `design_sof` says which output may drive
which input. In discrete time a form's filters stand behind a zero-order hold, and
``dt=True`` counts as a period of 1. ``*`` puts forms in series, with each other or with
fixed systems: ``pid(0.01) * notch()``.

>>> form = sof.controllers.pi()
>>> design = sof.design_sof(ct.ss(1, 1, 1, 0), controller=form, stability_degree=1)
>>> design.controller.poles().real
array([0.])
"""

from ._forms import product as _product  # noqa: F401  Stored products need its kinds.
from ._forms.filtered import filtered
from ._forms.fixed_order import fixed_order
from ._forms.notch import notch
from ._forms.observer import observer_based
from ._forms.pid import pi, pid
from ._forms.stabiliser import stabiliser

__all__ = [
    "filtered",
    "fixed_order",
    "notch",
    "observer_based",
    "pi",
    "pid",
    "stabiliser",
]
