"""Names and other text in cells: how they are compared, tidied, and kept from becoming formulas."""

import re
import unicodedata
from collections.abc import Collection

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_GARBLED = re.compile("[\x80-\xff\u0152-\u0192\u2013-\u2122]{3}|\xc3[\xa0-\xbf]")


def key(name: object) -> str:
    """Return what is left of a name without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def spelt_as_in(name: str, known: Collection[str]) -> str:
    """Return the one known name that differs only in case or word spacing, or else `name`."""
    if name in known:
        return name
    alike = [each for each in known if _loose(each) == _loose(name)]
    return alike[0] if len(alike) == 1 else name


def is_total(cell: object) -> bool:
    """Say whether the cell labels a row of sums."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def is_garbled(name: str) -> bool:
    """Say whether a name looks like another encoding that was read as Windows-1252."""
    return bool(_GARBLED.search(name))


def text_of(cell: object) -> str:
    """Return a cell as text. It undoes `escaped`."""
    text = str(cell)
    return text[1:] if text.startswith("'") and _needs_escape(text[1:]) else _tidied(text)


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or that reading would tidy."""
    return f"'{text}" if _needs_escape(text) else text


def _loose(name: str) -> str:
    return name.casefold().replace(" ", "_")


def _tidied(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip()
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)  # an id that passed through a column of floats


def _needs_escape(text: str) -> bool:
    bare = text.lstrip("'")
    return bare[:1] in "=+-@" or is_total(bare) or _tidied(bare) != bare
