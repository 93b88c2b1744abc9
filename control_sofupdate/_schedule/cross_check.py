"""Testing a family's proofs against its function's own plants, and saying so.

`allowance` should leave no sample that contradicts a proof. If one does, the samples
of that cell of the family do not show its error, and nothing is claimed of the cell,
however finely a schedule divides it. Nor is it where the function has no plant. A cell
that is far off says little of where in it a boundary lies, so it is claimed whole or
not at all.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._base.errors import StabilityWarning, warn
from .._stability.cell import LoopCell
from .._stability.cell_search import CellProver
from .allowance import SampledCell
from .cover import Cover
from .family_loop import FamilyLoop
from .samples import places_in

# A warning says when the interpolation's error leaves this share of a family undecided.
_NOTICEABLE = 0.01
#: Soundness, as far as samples give any; smaller is safer. A cell with this relative
#: error is far off.
_FAR_OFF = 0.1


def against_the_function(
    loop: FamilyLoop,
    prover: CellProver,
    cells: Sequence[LoopCell | None],
    covers: Sequence[Cover],
    doubt: float,
) -> list[tuple[str, str]]:
    """Withdraw what the samples contradict, and return rows for the summary.

    `doubt` is the volume that is undecided because of the interpolation's error.
    """
    samples, grid = loop.family._samples, loop.grid
    if samples is None:
        return []
    parents = [tuple(loop.family_face(face).tolist()) for face in grid.pieces]
    withdrawn, failing, sides = set(), [], defaultdict(set)
    for parent, cell, cover in zip(parents, cells, covers, strict=True):
        rows = samples.within(np.array(parent))
        if samples.error(np.array(parent)) > _FAR_OFF:
            sides[parent].update(cover.sides.tolist())
        if not samples.found[rows].all() or len(sides[parent]) > 1:
            withdrawn.add(parent)
        elif isinstance(cell, SampledCell):
            (low, high), points = cover.cells[0], samples.points[rows]
            rows = rows[((low <= points) & (points <= high)).all(axis=1)]
            points, own = samples.points[rows], loop.augmented(samples.deviations[rows])
            places = places_in(samples.grid.box(np.array(parent)), points)
            margins = prover.margins(cell.poles(places, np.array([own, 0 * own])))
            failing.extend(points[(margins[0] < 0) & (margins[1] > 0)])
            for point, side in zip(points, np.sign(margins[0]), strict=True):
                claims = cover.sides[cover.around(point)]
                if (claims[claims != 0] != side).any():
                    withdrawn.add(parent)
    for parent, cover in zip(parents, covers, strict=True):
        if parent in withdrawn:
            doubt += cover.volumes[cover.sides != 0].sum()
            cover.sides[:] = 0
    error = loop.family._error or 0
    notes = [
        (
            "only sampled",
            f"the function, at {samples.found.sum()} points off the grid; "
            + (
                f"an interpolation error of up to {100 * error:.2g}% is allowed for"
                if error
                else "it equals the interpolation there"
            ),
        )
    ]
    share = doubt / sum(cover.volumes.sum() for cover in covers)
    if withdrawn or share > _NOTICEABLE:
        cause = "The loop's margin is within the error of the interpolation"
        if not samples.found.all():
            where = grid.describe(samples.points[~samples.found][0])
            cause = f"The function has no plant at {where}, inside a cell"
        elif failing:
            cause = (
                f"The function's own plant fails at {grid.describe(failing[0])}, where "
                "the interpolated one does not"
            )
        text = (
            f"{cause}. So {100 * share:.3g}% of the family is left undecided: give it "
            "more points there, or a smaller tolerance."
        )
        warn(text, StabilityWarning)
        notes.append(("in doubt", text))
    return notes
