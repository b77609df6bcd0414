"""Names and other text in cells: how they are compared, tidied, and kept from becoming formulas."""

import re
import unicodedata
from collections.abc import Collection

_TOTAL = re.compile(
    r"((grand|system|fleet|sub)[- ]?)?(totals?|sum)"
    r"( (installed|capacity|generation|load|\(?mw\)?))*:?",
    re.IGNORECASE,
)
_TOTAL_WORD = re.compile(
    r"\b(?:(?:sub-?)?total(?:s|e|es|t)?|sum(?:me|ma|a)?|somme|(?:ins)?gesamt\w*|totaal|razem|celkem"
    r"|toplam|yhteensä|overall|all (?:units|plants|generators)|итого|всего|усього|разом)\b|^all$"
    r"|合計|合计|总计|總計|小計|小计|합계|[Σ∑]",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(annual )?(average|avg|mean|m(ax|in)(imum)?|peak)( load| demand)?:?", re.IGNORECASE
)
_MISSING = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "n/a",
    "n/e",
    "na",
    "nan",
    "null",
    "none",
    "#n/a",
    "n.a.",
}
# Three letters in a row from above ASCII, UTF-8's lead byte, or a symbol within a word.
_GARBLED = re.compile(
    "[\x80-\xff\u0152-\u02dc\u2013-\u2122]{3}|\xc3[\xa0-\xbf]|\ufffd"
    "|[\x80-\x9f\xa3\xa5\xaf\xb3\xb9\xbe\xbf\u0192][a-z]"
)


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


def mentions_total(cell: object) -> bool:
    """Say whether the cell could label a row of sums, as "Total coal" does."""
    is_label = isinstance(cell, str) and len(cell) <= 40 and not cell.startswith("'")
    return is_label and bool(_TOTAL_WORD.search(str(cell).replace("_", " ")))


def mentions_summary(cell: object) -> bool:
    """Say whether the cell could label a row of sums, averages or extremes."""
    return mentions_total(cell) or bool(_SUMMARY.fullmatch(str(cell)))


def is_missing(cell: object) -> bool:
    """Say whether the cell is empty, or says that there is no value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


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
    return bare[:1] in "=+-@" or mentions_total(bare) or _tidied(bare) != bare
