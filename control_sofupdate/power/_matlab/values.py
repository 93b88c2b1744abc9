"""MATLAB's values and their arithmetic. A number is a 1 x 1 matrix of floats."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._base.arrays import EPS, Array
from .limits import MAX_DEPTH, Budget, Refusal


@dataclass(frozen=True)
class Opaque:
    """A value that may be stored, but never computed with."""

    kind: str
    #: Whether it holds numbers, so that leaving it out deserves a warning.
    numeric: bool = False


Value: TypeAlias = Array | str | Opaque | dict[str, "Value"]
CELL = "a cell array"

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "inf": math.inf, "nan": math.nan}
_CONSTANTS = {"pi": math.pi, "eps": EPS}
_OTHERS = ("size", "struct", "sparse", "true", "false")


def number(value: float) -> Array:
    """Return a number as MATLAB holds it."""
    return np.array([[value]], dtype=float)


def numeric(value: Value) -> Array:
    """Return a matrix, or refuse another kind of value."""
    if isinstance(value, np.ndarray):
        return value
    kind = "text" if isinstance(value, str) else getattr(value, "kind", "a struct")
    raise Refusal(f"{kind} stands where numbers are needed.")


def shape_text(matrix: Array) -> str:
    """Write a matrix's size."""
    return " x ".join(map(str, matrix.shape))


def _whole(value: Value, role: str) -> float:
    matrix = numeric(value)
    if matrix.size != 1 or not float(matrix.item()).is_integer():
        raise Refusal(f"{role} must be one whole number.")
    return float(matrix.item())


def copied(value: Value, numbers: Budget, tokens: Budget, depth: int = 0) -> Value:
    """Return a value that shares nothing with this one, as an assignment does."""
    if isinstance(value, np.ndarray):
        numbers.spend(value.size)
        return value.copy()
    if not isinstance(value, dict):
        return value
    if depth >= MAX_DEPTH:
        raise Refusal(f"structs are nested past the limit of {MAX_DEPTH} levels.")
    tokens.spend(len(value))
    return {k: copied(v, numbers, tokens, depth + 1) for k, v in value.items()}


def _checked(name: str, function: Callable[..., Array], *operands: Array) -> Array:
    """Apply an elementwise function, whose result must be real and not overflow."""
    with np.errstate(all="ignore"):
        result = function(*operands)
    if np.isfinite(result).all():
        return result
    undefined, infinite = np.isnan(result), np.isinf(result)
    for operand in operands:
        undefined &= ~np.isnan(operand)
        infinite &= np.isfinite(operand)
    if undefined.any():
        raise Refusal(f"the result of {name} is not a real number.")
    if infinite.any():
        raise Refusal(
            f"{name} divides by zero, or passes the limit of {np.finfo(float).max:.1e}."
        )
    return result


def operate(operator: str, left: Value, right: Value, budget: Budget) -> Array:
    """Return the result of one of ``+ - * / ^ .* ./ .^``."""
    a, b = numeric(left), numeric(right)
    mismatch = f"{operator} cannot join sizes {shape_text(a)} and {shape_text(b)}."
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != len(b):
            raise Refusal(mismatch)
        budget.spend(len(a) * max(len(b), 1) * b.shape[1])
        with np.errstate(all="ignore"):
            product: Array = a @ b
        if not np.isfinite(product).all():
            raise Refusal("the product of these matrices is not finite.")
        return product
    if (operator in ("/", "^") and b.size != 1) or (operator == "^" and a.size != 1):
        raise Refusal(
            f"{operator} of matrices is not evaluated. For each entry, use .{operator}"
        )
    try:
        budget.spend(math.prod(np.broadcast_shapes(a.shape, b.shape)))
    except ValueError:
        raise Refusal(mismatch) from None
    if operator[-1] == "^" and ((a < 0) & (b != np.round(b))).any():
        raise Refusal(f"the result of {operator} is not a real number.")
    return _checked(operator, _OPERATORS[operator[-1]], a, b)


def span(parts: list[Value], budget: Budget) -> Array:
    """Return ``first:last`` or ``first:step:last``.

    Only whole numbers are taken: with others, the length rests on MATLAB's rounding.
    """
    first, *steps, last = (_whole(part, "each part of a range") for part in parts)
    step = steps[0] if steps else 1.0
    count = max((last - first) / step + 1, 0) if step else 0
    budget.spend(count)
    return first + step * np.arange(int(count), dtype=float)[None]


def is_function(name: str) -> bool:
    """Tell whether a name is on the whitelist."""
    known = (_ELEMENTWISE, _FILLS, _CONSTANTS, _OTHERS)
    return name.lower() in ("inf", "nan") or any(name in names for names in known)


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    """Return the value of a function on the whitelist."""
    count = len(arguments)
    if name in _ELEMENTWISE and count == 1:
        budget.spend(numeric(arguments[0]).size)
        return _checked(name, _ELEMENTWISE[name], numeric(arguments[0]))
    if name in _CONSTANTS and not count:
        return number(_CONSTANTS[name])
    if name.lower() in _FILLS and count <= 2:
        return _filled(_FILLS[name.lower()], arguments, budget)
    if name == "size" and count in (1, 2):
        shape = numeric(arguments[0]).shape
        if count == 1:
            return np.array([shape], dtype=float)
        if (axis := _whole(arguments[1], "the dimension")) in (1, 2):
            return number(shape[int(axis) - 1])
    if name == "struct" and count % 2 == 0:
        return _struct(arguments)
    if name == "sparse" and count:  # As savecase writes the constraints of an OPF.
        return Opaque("a sparse matrix", numeric=True)
    if name in ("true", "false") and not count:  # As an index it is no number.
        return Opaque("a logical value")
    raise Refusal(f"{name} is not evaluated with these arguments.")


def _filled(fill: float, arguments: list[Value], budget: Budget) -> Array:
    if len(arguments) == 1 and (pair := numeric(arguments[0])).shape == (1, 2):
        arguments = [pair[:, :1], pair[:, 1:]]
    sizes = [max(_whole(argument, "a size"), 0) for argument in arguments] or [1]
    budget.spend(max(sizes[0], 1) * max(sizes[-1], 1))
    return np.full((int(sizes[0]), int(sizes[-1])), fill)


def _struct(arguments: list[Value]) -> Value:
    fields = {}
    for name, value in zip(arguments[::2], arguments[1::2], strict=True):
        if not isinstance(name, str) or name in fields:
            raise Refusal("struct takes pairs of a new field's name and its value.")
        if isinstance(value, Opaque) and value.kind == CELL:
            raise Refusal("struct with a cell array makes an array of structs.")
        fields[name] = value
    return fields
