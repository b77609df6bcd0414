"""Numbers as people write them: with either decimal mark, and with marks between thousands."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache

from relsim_framework import InputError

_OTHER = {".": ",", ",": "."}
_LEAD = r"[-+]?[1-9]\d{0,2}"
_EITHER = re.compile(rf"{_LEAD}([.,])\d{{3}}")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(rf"{_LEAD}([., '\u2019])\d{{3}}(?:\1\d{{3}})*(?:(?!\1)[.,]\d*)?")
_END = r"(?:[ \u00a0]?(?:%|[kMG]Wh?|h))?$"


def number_of(text: str, is_decimal: Callable[[str], bool | None]) -> float:
    """Read a number. `is_decimal` is asked about the mark in one such as 1,234 or 1.234."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if either := _EITHER.fullmatch(text):
        decimal, whole = text.replace(",", "."), text.replace(either[1], "")
        if (verdict := is_decimal(either[1])) is None:
            raise InputError(
                f"'{text}' could be {decimal} or {whole}: no other number shows whether its mark "
                f"is decimal or stands between thousands. Write {text}0 for the first, or {whole}."
            )
        return float(decimal if verdict else whole)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
        return float(text)
    raise InputError(f"{text!r:.60} is not a number.")


def lines_of(cells: Iterable[object]) -> str:
    """Return the cells that are text, one to a line."""
    return "\n".join(cell for cell in cells if isinstance(cell, str))


def is_decimal_mark(mark: str, lines: str) -> bool | None:
    """Say whether numbers, one to a line, show `mark` to be the decimal mark; `None` if not.

    Failing its own use, the other mark's counts: if that is decimal, this one is not.
    """
    for each in mark, _OTHER[mark]:
        decimal, grouping = (each in lines and bool(p.search(lines)) for p in _proofs(each))
        if decimal or grouping:
            return None if decimal and grouping else decimal == (each == mark)
    return None


def looks_grouped(mark: str, lines: str) -> bool:
    """Say whether a column is like 950 and 1.400: three fixed decimals would give 950.000."""
    padded = rf"^{_LEAD}[{mark}]\d\d0$"
    return bool(re.search(r"^-?\d{3}$", lines, re.M) and re.search(padded, lines, re.M))


@cache
def _proofs(mark: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return the numbers in which the mark can only be decimal, and only between thousands."""
    this, other = f"[{mark}]", f"[{_OTHER[mark]}]"
    plain = rf"(?!{_LEAD}{this}\d{{3}}{_END})[-+]?(?:\d+{this}\d*|{this}\d+)(?:[eE][-+]?\d+)?"
    after_groups = rf"{_LEAD}(?:[{_OTHER[mark]} \u00a0\u202f'\u2019]\d{{3}})+{this}\d*"
    groups = rf"{_LEAD}{this}\d{{3}}(?:(?:{this}\d{{3}})+(?:{other}\d*)?|{other}\d*)"
    return (
        re.compile(rf"^(?:{plain}|{after_groups}){_END}", re.M),
        re.compile(rf"^{groups}{_END}", re.M),
    )
