"""Writes files whole or not at all, and reads back the JSON that runs store."""

import csv
import io
import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from relsim_framework._common.errors import InputError, RunError
from relsim_framework._common.text import read_text

_FORMULA = "=", "+", "-", "@"


def write_file(path: Path, content: str | bytes) -> None:
    """Replace a file in one step. If that fails, raise a `RunError` and leave it as it was."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    draft = path.parent / f".relsim-{secrets.token_hex(4)}.tmp"
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written ({error.strerror}).") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = io.StringIO()
    csv.writer(table).writerows(
        [f"'{c}" if isinstance(c, str) and c.lstrip().startswith(_FORMULA) else c for c in row]
        for row in rows
    )
    text = table.getvalue()
    write_file(path, text if text.isascii() else f"\ufeff{text}")  # Excel needs the mark for UTF-8


def json_text(data: object) -> str:
    """Return `data` as strict JSON, in which a number that is not finite is null."""
    loose = json.dumps(data, default=lambda value: value.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None))


@contextmanager
def stored(path: Path, what: str, newest: int) -> Iterator[dict[str, Any]]:
    """Give a stored file's JSON. A fault met while using it is reported as damage to the file."""
    text = read_text(path, 1 << 30)
    try:
        data = json.loads(text)
        if data["format"] > newest:
            raise InputError(
                f"{path}: this {what} has format {data['format']}, and this release reads up to "
                f"format {newest}. Upgrade relsim."
            )
        yield data
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        cause = f"{e} is missing" if isinstance(e, KeyError) else e
        raise InputError(f"{path}: this is not a relsim {what}, or is damaged ({cause}).") from None
