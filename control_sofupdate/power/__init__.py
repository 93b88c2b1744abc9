"""Power-system plants for the gain update.

`SwingNetwork` needs nothing beyond the core. Everything that starts from a
MATPOWER case needs the extra ``power``, and the SDP of `lqr_opf` the extra ``sdp``.
`from_andes` needs the extra ``andes``.
"""

from ._andes import from_andes
from ._errors import IslandingError, PowerFlowError
from ._grid import Grid
from ._opf import LQROPF, lqr_opf
from ._screening import Screening, screen_outages
from ._swing import SwingNetwork

__all__ = [
    "LQROPF",
    "Grid",
    "IslandingError",
    "PowerFlowError",
    "Screening",
    "SwingNetwork",
    "from_andes",
    "lqr_opf",
    "screen_outages",
]

# Tracebacks and pickles then name the public place, as those of the core do.
for _name in __all__:
    globals()[_name].__module__ = __name__
