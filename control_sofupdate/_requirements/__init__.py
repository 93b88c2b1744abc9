"""The requirements, one a file."""

from .._model.requirement import Requirement
from .damping import Damping
from .degree import Degree
from .h2 import H2
from .hinf import HInfinity
from .lq import LQ

__all__ = ["LQ", "NAMED", "Damping", "Degree"]

#: Those that users name, and that stored files may hold.
NAMED: dict[str, type[Requirement]] = {
    kind.name: kind for kind in (LQ, Degree, Damping, H2, HInfinity)
}
