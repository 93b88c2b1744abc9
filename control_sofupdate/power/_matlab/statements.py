"""The statements of a file: its header, its assignments, and where it ends."""

import re
from typing import NamedTuple

import numpy as np

from . import indexing
from .columns import CONSTANTS, INDEX_FUNCTIONS
from .expressions import FIELD, Evaluator
from .limits import MAX_DEPTH, MAX_LINES, Refusal
from .source import NAME, Source, decode
from .values import Value, copied, number, numeric

_FUNCTION = re.compile(r"\bfunction\b")
_END = re.compile(r"end(?:function)?\b")
_RETURN = re.compile(r"return\b")
_DEFINE = re.compile(r"define_constants\b")
_EQUALS = re.compile(r"=(?!=)")
_NO_ARGUMENTS = re.compile(r"\([ \t]*\)")
_PARAMETERS = re.compile(r"\([^()\n]*\)")
# MATLAB goes by the file's name, so headers with names such as case-9 are about.
_FUNCTION_NAME = re.compile(r"[^\s(;,%#=]+")
_DELETION = re.compile(r"\[[ \t]*\](?=[ \t]*(?:[;,\n%#]|\Z))")
_DECIMAL_COMMA = re.compile(r",\d")
_OPENERS = {"function", "if", "for", "parfor", "while", "switch", "try"}
_CLOSERS = {"end", "end_try_catch", *(f"end{opener}" for opener in _OPENERS)}
# The tokens of code that is passed over. A quote after a value transposes it.
_ANY_TOKEN = re.compile(
    r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|\.?[A-Za-z]\w*|[-+\d \t,;]+|\S"""
)
_DEFINED = re.compile(
    r"\bfunction\b(?:(?:[^=\n%#]|\.\.\.\n){0,500}=)?(?:\s|\.\.\.){0,99}(\w+)"
)
#: What the look at another function's header counts for.
_HEADER_TOKENS = 10


class Workspace(NamedTuple):
    """What a file leaves behind."""

    #: The names that its function returns. A script has none.
    outputs: list[str]
    variables: dict[str, Value]


def evaluate(data: bytes, name: str) -> Workspace:
    """Evaluate a file, or raise a `ValueError` with its name and the line at fault."""
    text = decode(data)
    for mark, noun in (("\n", "lines"), (";", "semicolons")):
        if text.count(mark) > MAX_LINES:
            raise ValueError(f"{name} passes the limit of {MAX_LINES:,} {noun}.")
    source = Source(text)
    try:
        return _Reader(source).run()
    except Refusal as refusal:
        at = source.position if refusal.position is None else refusal.position
        raise ValueError(f"{name}, line {source.line(at)}: {refusal}") from None


class _Reader(Evaluator):
    def run(self) -> Workspace:
        source = self.source
        source.skip_blank()
        outputs = self._header() if source.take(_FUNCTION) else []
        while True:
            source.skip_blank()
            source.statement = source.position
            if source.finished or any(map(source.sees, (_END, _RETURN, _FUNCTION))):
                break
            self._statement()
        self._refuse_redefinitions()
        if not source.take(_RETURN):
            source.take(_END)
            self._pass_other_functions()
        return Workspace(outputs, self.variables)

    def _header(self) -> list[str]:
        source = self.source
        outputs = self._names() if source.peek("[") else [source.expect(_FUNCTION_NAME)]
        if source.take(_EQUALS):
            source.expect(_FUNCTION_NAME)
        else:
            outputs = []
        source.take(_PARAMETERS)
        source.take(",")
        return outputs

    def _names(self) -> list[str]:
        source, names = self.source, []
        source.expect("[")
        while not source.take("]"):
            names.append(source.take("~") or source.expect(NAME))
            source.take(",")
        return names

    def _statement(self) -> None:
        source = self.source
        if source.take(_DEFINE):
            source.take(_NO_ARGUMENTS)
            source.tokens.spend(len(CONSTANTS))
            self.called.add("define_constants")
            self.variables.update({k: number(v) for k, v in CONSTANTS.items()})
        elif source.peek("["):
            self._name_columns()
        else:
            self._assign()
        if source.sees(_DECIMAL_COMMA):
            kind = "positive number" if self.label.endswith("baseMVA") else "number"
            raise Refusal(f"{self.label} must be a {kind}, with no decimal comma.")
        if not (source.take(",") or source.peek(";", "\n") or source.finished):
            raise source.unknown_code()

    def _name_columns(self) -> None:
        """Evaluate ``[names] = idx_bus``, in which only the order counts."""
        source, names = self.source, self._names()
        source.expect(_EQUALS)
        function = source.expect(NAME)
        if function not in INDEX_FUNCTIONS or function in self.variables:
            raise source.unknown_code(position=source.statement)
        source.take(_NO_ARGUMENTS)
        self.called.add(function)
        columns = INDEX_FUNCTIONS[function].values()
        if len(names) > len(columns):
            raise Refusal(f"{function} has only {len(columns)} outputs.")
        self.variables.update(zip(names, map(number, columns), strict=False))

    def _assign(self) -> None:
        source = self.source
        path = [source.expect(NAME)]
        path += [field[1:] for field in iter(lambda: source.take(FIELD), "")]
        if len(path) > MAX_DEPTH:
            raise Refusal(f"structs are nested past the limit of {MAX_DEPTH} levels.")
        self.label = ".".join(path)
        # Rows of plain numbers take Inf and NaN for what they usually are.
        if path[0] in _OPENERS or path[0].lower() in ("inf", "nan"):
            raise source.unknown_code(position=source.statement)
        if not source.peek("("):
            source.expect(_EQUALS)
            value = copied(self.expression(), self.numbers, source.tokens, len(path))
            self._holder(path)[path[-1]] = value
            return
        holder = self._holder(path)
        if path[-1] not in holder:
            detail = f"{self.label} is not set"
            raise source.unknown_code(detail, source.statement)
        matrix = numeric(holder[path[-1]])
        self.label = f"a part of {self.label}(...)"  # No table's width applies to it.
        indices = self.indices(matrix)
        source.expect(_EQUALS)
        if source.take(_DELETION):
            holder[path[-1]] = indexing.delete(matrix, indices, self.numbers)
        else:
            part = numeric(self.expression())
            holder[path[-1]] = indexing.write(matrix, indices, part, self.numbers)

    def _holder(self, path: list[str]) -> dict[str, Value]:
        """Return the struct that holds the last name of a path, made if need be."""
        holder = self.variables
        for name in path[:-1]:
            inner = holder.get(name)
            if inner is None or (isinstance(inner, np.ndarray) and not inner.size):
                inner = holder[name] = {}
            if not isinstance(inner, dict):
                raise Refusal(f"{name} is not a struct.", self.source.statement)
            holder = inner
        return holder

    def _refuse_redefinitions(self) -> None:
        """Refuse a file that has its own version of a function that was evaluated."""
        source = self.source
        for keyword in _FUNCTION.finditer(source.text, source.position):
            source.tokens.spend(_HEADER_TOKENS)
            defined = _DEFINED.match(source.text, keyword.start())
            if defined and defined[1] in self.called:
                detail = f"it replaces {defined[1]}"
                raise source.unknown_code(detail, defined.start())

    def _pass_other_functions(self) -> None:
        """Pass over functions that are never called, and refuse code between them."""
        source, blocks, brackets = self.source, 0, 0
        while True:
            source.skip_blank()
            if source.finished:
                return
            if not blocks and not source.sees(_FUNCTION):
                raise source.unknown_code("it follows the end of a function")
            token = source.expect(_ANY_TOKEN)
            brackets += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if not brackets:
                blocks += (token in _OPENERS) - (token in _CLOSERS)
