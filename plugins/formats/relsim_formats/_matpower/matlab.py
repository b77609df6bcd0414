"""Reads the assignments and `if` blocks of a MATLAB file. Other code is refused by its line."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from relsim_formats._cells.limits import MAX_CELLS, MAX_DEPTH, MAX_STATEMENTS
from relsim_formats._matpower.arithmetic import Expression, UnreadableError
from relsim_framework import Floats, InputError

_CONTINUED = "\v"  # stands for "..." and its line end: a space that counts as a line
_NOT_CODE = re.compile(r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|[%#].*|\.\.\..*\n?""")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*+(\([^=]*\))?\s*+=(?!=)\s*+(.*)", re.DOTALL)
_KEYWORD = re.compile(
    r"(if|elseif|else|for|parfor|while|switch|try|end(?:if|for|while|switch|_try_catch)?)\b(.*)",
    re.DOTALL,
)
_RUNS, _WAITS, _DONE = "runs", "waits for a branch that holds", "is skipped to its end"


class Script:
    """The variables that a file leaves behind. Fields of the result go by their bare names."""

    def __init__(
        self,
        text: str,
        wanted: Collection[str],
        constants: Mapping[str, Mapping[str, int]],
        dispensable: Collection[str] = (),
    ) -> None:
        """`constants` holds what functions such as `idx_bus` return, in their order.

        A `dispensable` field is dropped if it cannot be worked out.
        """
        self.numbers: dict[str, Floats] = {}
        self.texts: dict[str, list[str]] = {}
        self.lines: dict[str, list[int]] = {}
        """The line of each row, for a matrix that is written out."""
        self.skipped: list[str] = []
        """Fields of the result that are not `wanted`."""
        self.prefix = "mpc."
        self._wanted, self._constants = wanted, constants
        self._strings: list[str] = []
        self._assigned = 0
        self._dispensable = dispensable
        self._blocks: list[tuple[int, str]] = []
        """The line and state of each block that is open."""
        statements = _statements(_NOT_CODE.sub(self._masked, _without_block_comments(text)))
        for count, (line, statement) in enumerate(statements):
            if count == MAX_STATEMENTS:
                raise InputError(f"line {line}: over the limit of {MAX_STATEMENTS} statements.")
            try:
                if not (statement := self._unless_skipped(statement, line)):
                    continue
                if statement == "return":
                    return
                self._apply(statement, line, first=count == 0)
            except UnreadableError as error:
                raise InputError(
                    f"line {line}: cannot apply `{' '.join(statement[:200].split()):.60}`: {error}."
                    " relsim does not run code. In MATLAB or Octave, write the case out with "
                    "savecase, and read that file."
                ) from None
        if self._blocks:
            raise InputError(f"line {self._blocks[-1][0]}: this block has no end.")

    def _unless_skipped(self, statement: str, line: int) -> str:
        """Follow the blocks, and return what there is to apply."""
        runs = all(state == _RUNS for _, state in self._blocks[-1:])
        if not (match := _KEYWORD.fullmatch(statement)):
            return statement if runs else ""
        keyword, rest = match[1], match[2].strip()
        if keyword.startswith("end") and self._blocks and not rest:
            self._blocks.pop()
        elif keyword.startswith("else") and self._blocks:
            start, state = self._blocks.pop()
            condition = rest if keyword == "elseif" else "1"
            self._blocks.append((start, self._state(condition) if state == _WAITS else _DONE))
            if keyword == "else" and rest.startswith("else"):
                raise UnreadableError("it has a second else")
            if keyword == "else" and rest:
                return self._unless_skipped(rest, line)
        elif keyword == "if" or not runs:
            if len(self._blocks) == MAX_DEPTH:
                raise UnreadableError(f"blocks nest beyond the limit of {MAX_DEPTH} levels")
            self._blocks.append((line, self._state(rest) if runs else _DONE))
        else:
            return statement
        return ""

    def _state(self, condition: str) -> str:
        return _RUNS if Expression(condition, self.numbers).scalar() else _WAITS

    def _masked(self, match: re.Match[str]) -> str:
        if match[0][0] in "'\"":
            self._strings.append(match[0][1:-1].replace("''", "'"))
            return f"${len(self._strings) - 1}$"
        return _CONTINUED if match[0][0] == "." else ""

    def _apply(self, statement: str, line: int, *, first: bool) -> None:
        if first and (header := re.match(r"function\b[\s\[]*+(?:(\w++)[\s\]]*+=)?", statement)):
            self.prefix = f"{header[1]}." if header[1] else ""  # version 1 returns bare matrices
        elif statement == "define_constants":
            for names in self._constants.values():
                self._define(list(names), names)
        elif call := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(\w+)(?:\(\))?", statement):
            if call[2] not in self._constants:
                raise UnreadableError(f"'{call[2]}' is not known")
            self._define(re.findall(r"[\w~]+", call[1]), self._constants[call[2]])
        elif assignment := _ASSIGNMENT.fullmatch(statement):
            line += _line_ends(statement[: assignment.start(3)])
            try:
                self._assign(assignment[1], assignment[2], assignment[3], line)
            except (UnreadableError, InputError):
                if assignment[1].removeprefix(self.prefix) not in self._dispensable:
                    raise
                self.numbers.pop(assignment[1], None)
            self._assigned += np.size(self.numbers.get(assignment[1], ()))
            if self._assigned > 5 * MAX_CELLS:
                raise UnreadableError(f"over {5 * MAX_CELLS:,} numbers have been assigned")
        elif statement not in ("end", "endfunction"):
            raise UnreadableError("it is not an assignment")

    def _define(self, names: Sequence[str], values: Mapping[str, int]) -> None:
        for name, value in zip(names, values.values(), strict=False):
            self.numbers[name] = np.full((1, 1), float(value))

    def _assign(self, name: str, index: str | None, value: str, line: int) -> None:
        if f"{name}." == self.prefix:
            if self.lines or not re.fullmatch(r"struct(\(\))?|\[\]", value):
                raise UnreadableError("it replaces the whole case")
        elif self.prefix and name.startswith(self.prefix) and not self._is_wanted(name):
            if not re.fullmatch(r"\[\s*\]|\{\s*\}", value):
                self.skipped.append(name.split(".")[1])
        elif index:
            target = Expression(name, self.numbers).value().copy()
            where = Expression(index, self.numbers).subscripts(target)
            new = Expression(value, self.numbers).value()
            shape = target[where].shape
            if new.size != 1 and new.squeeze().shape != tuple(n for n in shape if n != 1):
                raise UnreadableError("the two sides differ in size")
            target[where] = new if new.size == 1 else new.reshape(shape)
            self.numbers[name] = target
        elif re.fullmatch(r"\{?(?:[\s;,]|\$\d+\$)*+\}?", value):
            found = (int(number) for number in re.findall(r"\d{1,9}", value))
            self.texts[name] = [self._strings[n] for n in found if n < len(self._strings)]
            self.numbers.pop(name, None)
        elif re.fullmatch(r"\[[^\[\]():]*(?:\([^\[\]():,\s]*\)[^\[\]():]*)*\]", value):
            self.numbers[name], self.lines[name] = self._matrix(value[1:-1], line)
        else:
            self.numbers[name] = Expression(value, self.numbers).value()
            self.lines.pop(name, None)

    def _is_wanted(self, name: str) -> bool:
        return name.removeprefix(self.prefix) in self._wanted

    def _matrix(self, body: str, line: int) -> tuple[Floats, list[int]]:
        rows: list[list[float]] = []
        lines = []
        for text in body.split("\n"):
            for row in text.split(";"):
                if cells := row.replace(",", " ").split():
                    if (len(rows) + 1) * len(cells) > MAX_CELLS:
                        raise UnreadableError(f"it has more than {MAX_CELLS:,} numbers")
                    rows.append(self._row(cells, line))
                    lines.append(line)
                    if len(cells) != len(rows[0]):
                        raise InputError(
                            f"line {line}: this row has {len(cells)} values, but the one on line "
                            f"{lines[0]} has {len(rows[0])}."
                        )
            line += 1 + text.count(_CONTINUED)
        return np.array(rows, ndmin=2) if rows else np.zeros((0, 0)), lines

    def _row(self, cells: list[str], line: int) -> list[float]:
        try:
            return list(map(float, cells))
        except ValueError:
            return [self._scalar(cell, line) for cell in cells]

    def _scalar(self, cell: str, line: int) -> float:
        try:
            return Expression(cell, self.numbers).scalar()
        except UnreadableError:
            raise InputError(f"line {line}: '{cell:.40}' is not a number.") from None


def _without_block_comments(text: str) -> str:
    lines, depth = text.replace(_CONTINUED, " ").split("\n"), 0
    for number, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Yield each statement and the line that it begins on."""
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[\[\](){};,\n]|\Z", code):
        depth += (mark[0] in ("[", "(", "{")) - (mark[0] in ("]", ")", "}"))
        if depth > MAX_DEPTH:
            raise InputError(f"line {line}: brackets nest beyond the limit of {MAX_DEPTH} levels.")
        if depth < 0 or (depth and not mark[0]):
            raise InputError(f"line {line}: the brackets of this statement do not match.")
        if depth == 0 and mark[0] in ";,\n":
            text = code[start : mark.start()]
            if statement := text.strip():
                yield line, statement
            start, line = mark.end(), line + _line_ends(text + mark[0])


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)
