"""What every result shares: it is read-only, prints in words, and renders as HTML."""

import decimal
import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array

_WRITTEN_OUT = 4  # The most entries of a matrix that a summary lists.


class Result:
    """Base of the frozen result dataclasses (declare them with ``repr=False``)."""

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return a headline, and rows of a label and a text."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        headline, rows = self._summary()
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join([headline, *(f"  {a:<{width}}  {b}" for a, b in rows)])

    def _repr_html_(self) -> str:
        headline, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{html.escape(a)}</th><td {left}>{html.escape(b)}</td></tr>"
            for a, b in rows
        )
        return (
            f'<table><thead><tr><th colspan="2" {left}>{html.escape(headline)}</th>'
            f"</tr></thead><tbody>{body}</tbody></table>"
        )


def format_lower(bound: float, digits: int = 6) -> str:
    """Write a lower bound, rounded down so that what is printed holds too."""
    context = decimal.Context(digits, decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(repr(float(bound)))):.{digits}g}"


def format_pole(pole: complex) -> str:
    """Write a real pole, or a conjugate pair."""
    real = f"{pole.real + 0.0:.4g}"
    return f"{real} ± {abs(pole.imag):.4g}j" if pole.imag else real


def describe(parameters: Mapping[str, Array]) -> str:
    """Write named matrices on one line: small ones in full, others by shape."""
    # Beside a PID's terms, the numbers that they are read from would say it twice.
    terms = [name for name in ("kp", "ki", "kd") if name in parameters]
    given = parameters.keys() - terms in ({"numerators"}, {"C", "D"})
    shown = terms if terms and given else parameters

    def written(value: Array) -> str:
        diagonal = np.diag(value)
        if 1 < len(diagonal) <= _WRITTEN_OUT and np.array_equal(
            value, np.diag(diagonal)
        ):
            return f"diag{written(diagonal[None])}"
        if value.size > _WRITTEN_OUT:
            return " x ".join(map(str, value.shape))
        rows = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in value)
        return rows if value.size == 1 else f"[{rows}]"

    return ", ".join(f"{name} {written(parameters[name])}" for name in shown)
