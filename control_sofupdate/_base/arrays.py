"""Validation of numbers and matrices: each comes out as finite float64, or raises."""

from collections.abc import Collection
from numbers import Integral
from typing import Any, TypeAlias

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.sparray | sp.spmatrix
MatrixLike: TypeAlias = ArrayLike | Sparse
Shape = tuple[int | None, int | None]
Seed = int | np.random.Generator | np.random.SeedSequence | None

EPS = float(np.finfo(float).eps)
#: Stands in for a zero divisor. Its square and its reciprocal's are still finite.
TINY = 1e-150
# A weight may have been built in single precision, and may then carry its rounding.
_SINGLE_EPS = float(np.finfo(np.float32).eps)
_WEIGHT_FLOOR = EPS / _SINGLE_EPS


def as_real(value: MatrixLike, name: str) -> Array:
    """Return a finite float64 copy of `value`, in any shape."""
    if sp.issparse(value):
        value = sp.coo_array(value).toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers; got {type(value).__name__}.")
    for bad, rule in _faults(array):
        if bad.any():
            index = tuple(int(i) for i in np.argwhere(bad)[0])
            raise ValueError(_bad_entry(name, index, array[index], rule))
    return np.array(array.real, dtype=float, order="C")


def _faults(array: Array) -> list[tuple[Array, str]]:
    faults = [(~np.isfinite(array), "finite")]
    if array.dtype.kind == "c":
        faults.append((array.imag != 0, "real, with no imaginary part"))
    return faults


def _bad_entry(name: str, index: tuple[int, ...], value: complex, rule: str) -> str:
    where = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{where} is {value}; it must be {rule}."


def as_matrix(value: MatrixLike, name: str, shape: Shape = (None, None)) -> Array:
    """Return a read-only float64 matrix; None in `shape` is a free dimension."""
    array = as_real(value, name)
    if array.ndim < 2:
        fitting = {s for s in [(1, array.size), (array.size, 1)] if _fits(s, shape)}
        if len(fitting) == 1:
            array = array.reshape(fitting.pop())
    check_shape(array.shape, name, shape)
    array.setflags(write=False)
    return array


def as_sparse(value: Sparse, name: str, shape: Shape = (None, None)) -> Sparse:
    """Return a finite float64 CSR copy of a sparse matrix."""
    check_shape(value.shape, name, shape)
    if value.format == "csr" and value.dtype == float and np.isfinite(value.data).all():
        matrix = value.copy()
        matrix.sum_duplicates()
        return matrix
    entries = value.tocoo()
    for bad, rule in _faults(entries.data):
        if bad.any():
            k = int(np.argmax(bad))
            index = (int(entries.row[k]), int(entries.col[k]))
            raise ValueError(_bad_entry(name, index, entries.data[k], rule))
    data = entries.data.real.astype(float)
    return sp.csr_array((data, (entries.row, entries.col)), shape=value.shape)


def _fits(given: tuple[int, ...], shape: Shape) -> bool:
    return len(given) == 2 and all(
        want in (None, have) for have, want in zip(given, shape, strict=True)
    )


def check_shape(given: tuple[int, ...], name: str, shape: Shape) -> None:
    """Raise `control.ControlDimension` unless `given` fits `shape`."""
    if not _fits(given, shape):
        expected = ", ".join("any" if size is None else str(size) for size in shape)
        hint = " Its transpose would fit." if _fits(given[::-1], shape) else ""
        raise ct.ControlDimension(
            f"{name} must have shape ({expected}); got {given}.{hint}"
        )


def as_number(value: ArrayLike, name: str, *, positive: bool = False) -> float:
    """Return one finite real number."""
    array = as_real(value, name)
    if array.size != 1:
        raise ct.ControlDimension(f"{name} must be a number; got shape {array.shape}.")
    number = float(array.item())
    if positive and number <= 0:
        raise ValueError(f"{name} must be positive; got {number:g}.")
    return number


def as_count(value: object, name: str, least: int = 1) -> int:
    """Return a whole number that is at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer >= {least}; got {value!r}.")
    return int(value)


def as_mask(value: MatrixLike, name: str, shape: Shape) -> Array:
    """Return a boolean matrix, from one of booleans or of zeros and ones."""
    array = as_matrix(value, name, shape)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0.")
    return array.astype(bool)


def as_weight(value: ArrayLike | None, name: str, size: int) -> Array:
    """Return a positive semidefinite weight; a number scales the identity."""
    array = as_real(1.0 if value is None else value, name)
    if array.size == 1:
        array = array.item() * np.eye(size)
    elif array.shape == (size,):
        array = np.diag(array)
    check_shape(array.shape, name, (size, size))
    # The tests are on a unit diagonal, so that a large entry cannot hide a small fault.
    # Only double precision's rounding is measured against the largest entry.
    diagonal = np.maximum(np.diag(array), 0) + _WEIGHT_FLOOR * size * abs(array).max()
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    unit, slack = array / np.outer(root, root), size * _SINGLE_EPS
    # Nor does it excuse an entry that is alone in its row, if that is not tiny itself.
    alone = np.count_nonzero(array, axis=1) == 1
    negative = (alone & (np.diag(array) < -size * EPS)).any()
    if np.abs(unit - unit.T).max() > slack:
        raise ValueError(f"{name} must be symmetric.")
    weight: Array = (array + array.T) / 2
    if negative or np.linalg.eigvalsh((unit + unit.T) / 2)[0] < -slack:
        least = min(np.linalg.eigvalsh(weight)[0], np.diag(weight).min())
        raise ValueError(
            f"{name} must be positive semidefinite; it has the eigenvalue {least:.4g}."
        )
    return weight


def scatter(entries: Array, mask: Array) -> Array:
    """Return the matrix that has these entries under the mask, and 0 elsewhere."""
    matrix = np.zeros(mask.shape)
    matrix[mask] = entries
    return matrix


def as_generator(rng: Seed) -> np.random.Generator:
    """Return a generator; None is a fixed seed, so that results repeat."""
    return np.random.default_rng(0 if rng is None else rng)


def check_choice(value: object, name: str, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if isinstance(value, np.ndarray) or value not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}; choose from {listed}.")
