"""Evaluates the MATLAB arithmetic with which case files convert their units."""

import re
from collections.abc import Callable, Mapping
from operator import eq, ge, gt, le, lt, ne
from typing import Any

import numpy as np

from relsim_framework import Floats

_MAX_TOKENS = 500
_MAX_ITEMS = 100_000
_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*"
    r"|\.[*/^]|[=~!<>]=|&&|\|\||\S)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0, "nargin": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "exp", "log")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    **{"==": eq, "~=": ne, "!=": ne},
    **{"<": lt, "<=": le, ">": gt, ">=": ge},
}


class UnreadableError(Exception):
    """The code does more than arithmetic on known matrices."""


class Expression:
    """One expression, read by recursive descent. Every value is a matrix."""

    def __init__(self, text: str, variables: Mapping[str, Floats]) -> None:
        found = _TOKEN.findall(text[: 40 * _MAX_TOKENS].strip())
        if len(found) > _MAX_TOKENS or len(text) > 40 * _MAX_TOKENS:
            raise UnreadableError("it is too long")
        self._tokens: list[str] = [token for _, token in found] + ["", ""]
        self._spaced = [bool(space) for space, _ in found] + [False, False]
        self._at = 0
        self._variables = variables
        self._ends: list[int] = []
        self._in_list = [False]

    def value(self) -> Floats:
        """Return the value of the whole text."""
        value = self._either()
        self._expect("")
        return value

    def scalar(self) -> float:
        """Return the value of the whole text, which must be one number."""
        return _scalar(self.value())

    def subscripts(self, matrix: Floats) -> tuple[Any, ...]:
        """Read `(rows, columns)`, and return them as an index into `matrix`."""
        chosen = []
        self._in_list.append(False)
        for opening, size in zip("(,", matrix.shape, strict=True):
            self._expect(opening)
            self._ends.append(size)
            index = np.arange(1.0, size + 1) if self._take(":") else self._range().ravel("F")
            self._ends.pop()
            if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
                raise UnreadableError("an index lies outside the matrix")
            chosen.append(index.astype(np.int64) - 1)
        self._expect(")")
        self._in_list.pop()
        if len(chosen[0]) * len(chosen[1]) > matrix.size:
            raise UnreadableError("an index is repeated")
        return np.ix_(*chosen)

    def _take(self, *tokens: str) -> str:
        if (token := self._tokens[self._at]) not in tokens:
            return ""
        self._at += 1
        return token

    def _expect(self, token: str) -> None:
        if (found := self._tokens[self._at]) != token:
            raise UnreadableError(f"'{found}' is not understood" if found else "it ends too soon")
        self._at += 1

    def _begins_an_item(self) -> bool:
        """In square brackets `a -b` is two items, and `a - b` is one."""
        return self._in_list[-1] and self._spaced[self._at] and not self._spaced[self._at + 1]

    def _either(self) -> Floats:
        """Logic applies to single numbers only, so that no mask is ever taken for an index."""
        value = self._both()
        while self._take("||", "|"):
            value = _truth(any([_scalar(value), _scalar(self._both())]))
        return value

    def _both(self) -> Floats:
        value = self._comparison()
        while self._take("&&", "&"):
            value = _truth(all([_scalar(value), _scalar(self._comparison())]))
        return value

    def _comparison(self) -> Floats:
        value = self._range()
        while operator := self._take(*_COMPARISONS):
            value = _truth(_COMPARISONS[operator](_scalar(value), _scalar(self._range())))
        return value

    def _range(self) -> Floats:
        first = self._sum()
        if not self._take(":"):
            return first
        low, high = _scalar(first), _scalar(self._sum())
        if not abs(high - low) < _MAX_ITEMS:
            raise UnreadableError("the range is too long")
        return low + np.arange(np.floor(high - low) + 1)[None]

    def _sum(self) -> Floats:
        value = self._product()
        while not self._begins_an_item() and (operator := self._take("+", "-")):
            value = _combined(operator, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _combined(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        operators = list(iter(lambda: self._take("+", "-", "~", "!"), ""))
        value = operand()
        for operator in reversed(operators):
            if operator != "+":
                value = -value if operator == "-" else _truth(not _scalar(value))
        return value

    def _power(self) -> Floats:
        value = self._operand()
        while operator := self._take("^", ".^"):
            value = _combined(operator, value, self._signed(self._operand))
        return value

    def _operand(self) -> Floats:
        token = self._tokens[self._at]
        if token == "(":
            return self._bracketed()
        self._at += bool(token)
        if token == "[":
            return self._list()
        if re.match(r"\.?\d", token):
            return np.full((1, 1), float(token))
        if token in self._variables:
            value = self._variables[token]
            apart = self._in_list[-1] and self._spaced[self._at]
            indexed = self._tokens[self._at] == "(" and not apart
            return value[self.subscripts(value)] if indexed else value
        if token in _FUNCTIONS:
            with np.errstate(all="ignore"):
                return _FUNCTIONS[token](self._bracketed())
        if token == "end" and self._ends:
            return np.full((1, 1), float(self._ends[-1]))
        if token in _CONSTANTS:
            return np.full((1, 1), _CONSTANTS[token])
        raise UnreadableError(f"'{token}' is not known" if token else "it ends too soon")

    def _bracketed(self) -> Floats:
        self._expect("(")
        self._in_list.append(False)
        value = self._either()
        self._in_list.pop()
        self._expect(")")
        return value

    def _list(self) -> Floats:
        items: list[Floats] = []
        self._in_list.append(True)
        while not self._take("]"):
            items.append(self._range())
            self._take(",")
            if len(items[-1]) != len(items[0]) or sum(each.size for each in items) > _MAX_ITEMS:
                raise UnreadableError("the items in square brackets are too many, or do not fit")
        self._in_list.pop()
        return np.hstack(items) if items else np.zeros((0, 0))


def _truth(holds: bool) -> Floats:
    return np.full((1, 1), float(holds))


def _scalar(value: Floats) -> float:
    if value.size != 1:
        raise UnreadableError("one number is needed where a matrix stands")
    return float(value.item())


def _combined(operator: str, left: Floats, right: Floats) -> Floats:
    small = left.size == 1, right.size == 1
    by_element = {"*": any(small), "/": small[1], "^": all(small)}.get(operator, True)
    if not by_element or not (any(small) or left.shape == right.shape):
        raise UnreadableError(f"'{operator}' between these matrices is not element by element")
    with np.errstate(all="ignore"):
        result: Floats = _OPERATORS[operator[-1]](left, right)
    return result
