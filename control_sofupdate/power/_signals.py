"""Signal names, and the choice of the states that are measured."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TypeAlias

import control as ct
import numpy as np

from .._base.arrays import Array
from ._errors import listing

#: The measured states: a slice of all, or names and kinds. None is all.
Outputs: TypeAlias = slice | str | Sequence[str] | None


def labels(kinds: Iterable[str], numbers: Sequence[int] | Array) -> list[str]:
    """Return names such as ``delta[1]``, stacked by kind."""
    return [f"{kind}[{number}]" for kind in kinds for number in numbers]


def measured_states(outputs: Outputs, states: list[str]) -> list[int]:
    """Return the positions in `states` of a slice, or of names and kinds."""
    if outputs is None or isinstance(outputs, slice):
        chosen = list(range(len(states)))[outputs or slice(None)]
    elif np.size(outputs) and np.asarray(outputs).dtype.kind not in "UO":
        count = outputs if isinstance(outputs, Integral) else 5
        raise TypeError(
            f"outputs takes names or a slice. For the first {count} states, pass "
            f"slice({count})."
        )
    else:
        kinds = [state.partition("[")[0] for state in states]
        chosen = []
        for name in [outputs] if isinstance(outputs, str) else outputs:
            pairs = enumerate(zip(states, kinds, strict=True))
            found = [k for k, pair in pairs if isinstance(name, str) and name in pair]
            if not found:
                raise ValueError(
                    f"outputs has {name!r}, which is neither a kind of state "
                    f"({listing(dict.fromkeys(kinds))}) nor a state such as "
                    f"{states[0]!r}."
                )
            chosen += found
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("outputs must pick at least one state, and none twice.")
    return chosen


def state_space(
    A: Array, B: Array, states: list[str], inputs: list[str], measured: list[int]
) -> ct.StateSpace:
    """Return the continuous-time plant whose outputs are some of its states."""
    C = np.zeros((len(measured), len(A)))
    C[np.arange(len(measured)), measured] = 1
    return ct.ss(
        A,
        B,
        C,
        np.zeros((len(measured), len(inputs))),
        dt=0,
        states=states,
        inputs=inputs,
        outputs=[states[k] for k in measured],
        remove_useless_states=False,
    )
