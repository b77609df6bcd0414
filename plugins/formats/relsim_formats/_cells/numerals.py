"""Numbers as people write them: with either decimal mark, and with marks between thousands."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from relsim_framework import InputError

_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def number_of(text: str, is_decimal: Callable[[str], bool | None]) -> float:
    """Read a number. `is_decimal` is asked about the mark in one such as 1,234 or 1.234."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if either := _EITHER.fullmatch(text):
        decimal, whole = text.replace(",", "."), text.replace(either[1], "")
        if (verdict := is_decimal(either[1])) is None:
            raise InputError(
                f"'{text}' could be {decimal} or {whole}. Write {text}0 for the first, or {whole}."
            )
        return float(decimal if verdict else whole)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
        return float(text)
    raise InputError(f"{text!r:.60} is not a number.")


def is_decimal_mark(mark: str, cells: Iterable[object], separator: str) -> bool | None:
    """Say whether the cells show `mark` to be the decimal mark; `None` if they do not show."""
    decimal: set[str | None] = set()
    grouping: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str) or _EITHER.fullmatch(cell):
            continue
        if plain := _PLAIN.fullmatch(cell):
            decimal.add(plain[1] or plain[2])
        elif grouped := _GROUPED.fullmatch(cell.replace("\u00a0", " ")):
            grouping.add(grouped[1])
            decimal.add(grouped[2])
    if _OTHER[mark] in decimal and mark == separator:
        grouping.add(mark)
    if _OTHER[mark] in grouping:
        decimal.add(mark)
    if (mark in decimal) != (mark in grouping):
        return mark in decimal
    # Semicolons come from places where a point may stand between thousands.
    return True if mark == "." and separator != ";" and "," not in decimal else None
