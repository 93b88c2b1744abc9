"""From a family under a controller to its envelope: the sweep over the cells."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from .._base.errors import StabilityWarning, warn
from .._base.sweep import Failure, Workers, sweep
from .._model.goal import HardLimits
from .._model.loop import IllPosedError
from .._model.plant import Plant
from .._stability.cell_search import CellProver
from .._stability.verdict import check_stability
from .cover import CellResult, Cover, FamilyLoop, cover_cell
from .envelope import StabilityEnvelope


def prove_envelope(
    loop: FamilyLoop, limits: HardLimits, workers: Workers, progress: bool | None
) -> StabilityEnvelope:
    """Cover every cell, and check the result against the family's own function."""
    grid = loop.grid
    prover = CellProver(limits, loop.feedback.whole.timebase)
    cells = [loop.cell(corner) for corner in grid.cells]
    frames = grid.box(grid.cells)
    undecided = CellResult(
        np.repeat([[[0.0], [1.0]]], len(grid.names), 2), np.zeros(1, np.int8), None
    )

    def breaks(values: Sequence[float], plant: Plant | None = None) -> bool:
        found = loop.at(values, plant)
        try:
            verdict = check_stability(found) if found else None
        except IllPosedError:
            return True
        return bool(
            verdict
            and not (verdict.stable and limits.met_by(verdict.poles, prover.timebase))
        )

    def collect(outcomes: list[CellResult | Failure]) -> StabilityEnvelope:
        pending = iter(outcomes)
        found = [next(pending) if cell else undecided for cell in cells]
        reasons = [one.reason for one in found if isinstance(one, Failure)]
        results = [undecided if isinstance(one, Failure) else one for one in found]
        cover = Cover(
            np.repeat(frames, [len(one.sides) for one in results], axis=0),
            np.concatenate([one.parts for one in results]),
            np.concatenate([one.sides for one in results]),
        )
        worst = [
            (
                one.worst[0],
                tuple(np.clip(low + one.worst[1] * (high - low), low, high).tolist()),
            )
            for one, (low, high) in zip(results, frames, strict=True)
            if one.worst
        ]
        witness = next((point for _, point in sorted(worst) if breaks(point)), None)
        notes = (
            [("not examined", f"{len(reasons)} cells: {reasons[0]}")] if reasons else []
        )
        if loop.family._error is not None:
            notes.append(_against_the_function(loop, cover, breaks))
        return StabilityEnvelope._of(grid, cover, limits, witness, tuple(notes))

    work = functools.partial(cover_cell, prover, *loop.effort(limits))
    items = [cell for cell in cells if cell]
    return sweep(
        work, items, collect, workers=workers, progress=progress, label="Cells"
    )


def _against_the_function(
    loop: FamilyLoop, cover: Cover, breaks: Callable[[Sequence[float], Plant], bool]
) -> tuple[str, str]:
    """Withdraw the boxes in which the function's own plant fails, and say so."""
    wrong = []
    for centre, plant in loop.family._centres:
        claimed = cover.around(centre) & (cover.sides > 0)
        if claimed.any() and breaks(centre.tolist(), plant):
            cover.sides[claimed] = 0
            wrong.append(centre)
    text = f"within {loop.family._error:.2g} of it at the centres of the cells"
    if wrong:
        text += f"; its own plant fails at {len(wrong)}, now undecided"
        warn(
            f"The function's own plant fails at {loop.grid.describe(wrong[0])}, where "
            "the interpolated one does not. That part is left undecided: refine the "
            "grid there.",
            StabilityWarning,
        )
    return "the function", text
