"""The evaluation of an expression, by recursive descent in MATLAB's precedence."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._base.arrays import Array
from . import indexing, values
from .columns import CONSTANTS
from .limits import MAX_DEPTH, MAX_NUMBERS, Budget, Refusal
from .source import NAME, Source
from .tables import Tables
from .values import Opaque, Value, number, numeric

# The point of `1./x` and of `1...` belongs to what follows.
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?", re.A)
# MATLAB and Octave differ on a backslash before a double quote, so that is no text.
_TEXT = re.compile(r"""'[^'\n]*(?:''[^'\n]*){0,99}'|"[^"\n]*(?<!\\)\"""")
_SIGN = re.compile(r"[-+]")
_SIGN_OF_NEXT_ENTRY = re.compile(r"[-+](?!\s|\.\.\.)")
_PRODUCT = re.compile(r"\.?[*/]")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_LONE_COLON = re.compile(r":(?=[ \t]*[,)])")
_MARKS = re.compile(r"[][(){},]|(?:[%#]|\.\.\.)[^\n]*")
FIELD = re.compile(rf"\.{NAME.pattern}", re.A)

_T = TypeVar("_T")


class Evaluator:
    """Evaluates the expression at a source's cursor, with the variables set so far."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.variables: dict[str, Value] = {}
        self.numbers = Budget(MAX_NUMBERS, "numbers read, computed or copied")
        #: The functions that were taken to be MATLAB's or MATPOWER's own.
        self.called: set[str] = set()
        #: What the current statement assigns to, for messages.
        self.label = ""
        self._tables = Tables(source, self.numbers, self.expression)
        self._depth = 0
        self._in_brackets = False
        self._end: int | None = None

    def expression(self) -> Value:
        """Return the value of a whole expression."""
        parts = [self._sum()]
        while len(parts) < 3 and self.source.take(":"):
            parts.append(self._sum())
        return parts[0] if len(parts) == 1 else values.span(parts, self.numbers)

    def indices(self, matrix: Array) -> indexing.Indices:
        """Read the indices into a matrix, from ``(`` to ``)``."""
        source, outer = self.source, self._end
        start = source.position
        # `end` is the last of all entries if the index stands alone, so look ahead.
        whole = not self._has_second_argument(start)

        def index(axis: int) -> Array | None:
            self._end = matrix.size if whole else matrix.shape[min(axis, 1)]
            return None if source.take(_LONE_COLON) else numeric(self.expression())

        found = self._arguments(index)
        self._end = outer
        if whole != (len(found) < 2):
            raise source.unknown_code(position=start)
        return found

    def _has_second_argument(self, start: int) -> bool:
        depth = 0
        for mark in _MARKS.finditer(self.source.text, start):
            self.source.tokens.spend()
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if depth == 0 or (depth == 1 and mark[0] == ","):
                break
            if depth > MAX_DEPTH:
                raise _too_deep()
        return depth == 1

    @property
    def _next_entry(self) -> bool:
        """Whether a space has ended an entry, unless an operator follows."""
        return self._in_brackets and self.source.spaced

    def _sum(self) -> Value:
        source, value = self.source, self._product()
        while not (self._next_entry and source.sees(_SIGN_OF_NEXT_ENTRY)) and (
            operator := source.take(_SIGN)
        ):
            value = values.operate(operator, value, self._product(), self.numbers)
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while operator := self.source.take(_PRODUCT):
            right = self._signed(self._power)
            value = values.operate(operator, value, right, self.numbers)
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = "".join(iter(lambda: self.source.take(_SIGN), ""))
        if not signs:
            return operand()
        factor = number((-1) ** signs.count("-"))
        return values.operate("*", factor, operand(), self.numbers)

    def _power(self) -> Value:
        source, value, signed = self.source, self._primary(), False
        while operator := source.take(_POWER) or (
            "" if self._next_entry else source.take(_TRANSPOSE)
        ):
            if signed:  # MATLAB and Octave group 2^-3^2 differently.
                raise Refusal("a signed exponent needs parentheses here.")
            if "^" in operator:
                signed = bool(source.sees(_SIGN))
                exponent = self._signed(self._primary)
                value = values.operate(operator, value, exponent, self.numbers)
            elif isinstance(value, np.ndarray):
                value = value.T
            elif isinstance(value, str):
                value = Opaque("text")
        return value

    def _primary(self) -> Value:
        source = self.source
        if digits := source.take(_NUMBER):
            return number(float(digits.lower().replace("d", "e")))
        if text := source.take(_TEXT):
            return text[1:-1]
        if source.peek("[", "{"):
            read = self._tables.matrix if source.peek("[") else self._tables.cell
            return self._nested(lambda: read(self.label), in_brackets=True)
        if source.take("("):
            value = self._nested(self.expression, in_brackets=False)
            source.expect(")")
            return value
        return self._named()

    def _named(self) -> Value:
        source, start = self.source, self.source.position
        name = source.expect(NAME)
        if name == "end" and self._end is not None:
            return number(self._end)
        if name in self.variables:
            value = self.variables[name]
            while not source.spaced and (field := source.take(FIELD)):
                if not isinstance(value, dict) or field[1:] not in value:
                    raise Refusal(f"{name}{field} is used before it is set.", start)
                name, value = name + field, value[field[1:]]
            if self._opens():
                matrix = numeric(value)
                return indexing.read(matrix, self.indices(matrix), self.numbers)
            return value
        if not values.is_function(name):
            detail = f"{name} is neither set nor on the list of functions"
            if name in CONSTANTS:
                detail = f"{name} is not set; call define_constants first"
            raise source.unknown_code(detail, start)
        self.called.add(name)
        arguments = (
            self._arguments(lambda _: self.expression()) if self._opens() else []
        )
        return values.call(name, arguments, self.numbers)

    def _opens(self) -> bool:
        return self.source.peek("(") and not self._next_entry

    def _arguments(self, argument: Callable[[int], _T]) -> list[_T]:
        source, found = self.source, list[_T]()
        source.expect("(")
        while not source.take(")"):
            if found:
                source.expect(",")
            found.append(self._nested(lambda: argument(len(found)), in_brackets=False))
        return found

    def _nested(self, read: Callable[[], _T], *, in_brackets: bool) -> _T:
        if self._depth >= MAX_DEPTH:
            raise _too_deep()
        outer, self._in_brackets = self._in_brackets, in_brackets
        self._depth += 1
        value = read()
        self._depth -= 1
        self._in_brackets = outer
        return value


def _too_deep() -> Refusal:
    return Refusal(f"brackets are nested past the limit of {MAX_DEPTH} levels.")
