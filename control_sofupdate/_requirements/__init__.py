"""The requirements, one a file."""

from .._model.requirement import Requirement
from . import crossover, disk, gain, sensitivity, step  # noqa: F401 (They register.)
from .damping import Damping
from .degree import Degree
from .h2 import H2
from .hinf import HInfinity
from .lq import LQ
from .rejection import Disturbance, Tracking
from .spec import Spec

__all__ = ["LQ", "NAMED", "Damping", "Degree", "Spec"]

#: Those that users name, and that stored files may hold.
NAMED: dict[str, type[Requirement]] = {
    kind.name: kind
    for kind in (LQ, Degree, Damping, H2, HInfinity, Disturbance, Tracking)
}
