"""What the specs share: they are smooth pieces over samples, and can be stored."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Array
from .._frequency.response_plant import ResponsePlant
from .._model.feedback import Feedback
from .._model.requirement import Requirement
from .._model.samples import SampledLoop

#: Each kind of spec under its name, for stored files.
SPECS: dict[str, type["Spec"]] = {}
# Effort only: a maximum over frequency is that of this many bands, each nearly smooth.
_BANDS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Spec(Requirement):
    """A requirement on a loop, for ``require=`` or ``objective=``.

    Make one with `sof.specs`.
    """

    sampled: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            SPECS[cls.name] = cls

    def __repr__(self) -> str:
        return f"<spec: {self}>"

    @abstractmethod
    def pieces(self, feedback: Feedback, loop: SampledLoop) -> tuple[Array, Array]: ...

    def met(self, feedback: Feedback) -> bool:
        return self.excess(feedback) <= 0

    def check(self, feedback: Feedback) -> None:
        if not isinstance(feedback.given, ResponsePlant):
            feedback.whole.require_dense(f"A limit on the {self.quantity}")

    def to_plain(self) -> dict[str, Any]:
        """Return the spec as plain values, for a stored file."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"name": self.name, **values}

    @staticmethod
    def from_plain(values: dict[str, Any]) -> "Spec":
        return SPECS[values["name"]](**{k: values[k] for k in values.keys() - {"name"}})


def band_maxima(values: Array, bands: int = _BANDS) -> Array:
    """Return where each column is largest, in each of some runs of its rows."""
    width = -(-len(values) // bands)
    starts = np.arange(0, len(values), width)
    padded = np.full((len(starts) * width, *values.shape[1:]), -math.inf)
    padded[: len(values)] = values
    found = padded.reshape(len(starts), width, -1).argmax(axis=1)
    return np.asarray(found + starts[:, None])


def largest(pieces: tuple[Array, Array]) -> tuple[float, Array]:
    """Return the largest of some pieces, with its gradient."""
    values, gradients = pieces
    return float(values.max()), gradients[values.argmax()]
