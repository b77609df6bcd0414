"""Text in Unicode or in a Windows, DOS or East Asian code page, as UTF-8."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._cells.text import is_garbled
from relsim_framework import read_text

HEAD_BYTES = 1 << 18
_CODE_PAGES = "cp1250", "cp1251", "cp1252", "cp1253", "cp866", "koi8-r"
_EAST_ASIAN = "cp932", "euc-jp", "gb18030", "big5", "cp949"
_WIDE_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


def as_utf8(path: Path, data: bytes, others: Iterable[bytes] = ()) -> tuple[bytes, str]:
    """Return a file's content as UTF-8, and its code page if that had to be guessed.

    `others`, the heads of the files beside it, share in the guess, so that names read alike.
    """
    if not _is_wide(data):
        if _is_utf8(data):
            return data, ""
        legacy = [head for head in others if not (_is_wide(head) or _is_utf8(head, whole=False))]
        if code_page := _guess(legacy) or _guess([data]):
            with suppress(UnicodeDecodeError):
                return data.decode(code_page).encode(), code_page
    return read_text(path, MAX_BYTES).encode(), ""


def _is_wide(data: bytes) -> bool:
    return b"\0" in data or data.startswith(_WIDE_MARKS)


def _is_utf8(data: bytes, *, whole: bool = True) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), HEAD_BYTES):
            decoder.decode(data[start : start + HEAD_BYTES])
        decoder.decode(b"", final=whole)
    except UnicodeDecodeError:
        return False
    return True


def _guess(contents: list[bytes]) -> str | None:
    """Go by the cells that are not ASCII. Western text, which detectors often miss, stays so."""
    cells = (cell for data in contents for cell in re.split(rb'[\t\r\n,;"]+', data[:HEAD_BYTES]))
    words = b"\n".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    if not is_garbled(words.decode("cp1252", errors="replace")):
        return None
    import chardet

    name = chardet.detect(words + b"\n", include_encodings=_CODE_PAGES + _EAST_ASIAN)["encoding"]
    code_page = codecs.lookup(name).name if name else None
    if code_page == "koi8-r" and words.decode(code_page).islower():
        return "cp1251"  # its capitals, as in abbreviations, are KOI8's small letters
    return None if code_page == "cp1252" else code_page
