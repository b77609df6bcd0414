"""Finds a model's XML files in folders and zip files, within limits."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from relsim_framework import InputError, located

MAX_BYTES = 512 << 20
"""Of all files together, and of all that they unpack to."""
_MAX_FILES = 1000
_MAX_ZIP_DEPTH = 3
_MAX_RATIO, _ANY_RATIO_BYTES = 200, 8 << 20
"""CIM/XML packs some 10 to 40 times. The ratio is not held against small files."""
_SUFFIXES = ".xml", ".zip"
_MARK = b"iec.ch/TC57"
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError


def holds_cgmes(path: Path) -> bool:
    """Say whether a file, or one in a folder, seems to be CIM/XML, zipped or not."""
    try:
        if path.is_dir():
            return any(map(_seems_cgmes, _files_in(path, below=False)))
        return path.suffix.lower() in _SUFFIXES and path.is_file() and _seems_cgmes(path)
    except OSError:
        return False


def _seems_cgmes(file: Path) -> bool:
    if file.suffix.lower() == ".xml":
        with file.open("rb") as opened:
            return _MARK in opened.read(1 << 16).replace(b"\0", b"")
    try:
        with zipfile.ZipFile(file) as archive:
            return any(map(_is_wanted, archive.namelist()))
    except _DAMAGE:
        return True  # in order to say that it is damaged


def documents_in(paths: Iterable[Path]) -> dict[str, bytes]:
    """Return the content of each XML file by its name. A folder's own folders are searched too."""
    found = _Documents()
    for path in paths:
        with located(path):
            try:
                for file in _files_in(path, below=True) if path.is_dir() else [path]:
                    found.add_file(file, file.relative_to(path) if file != path else None)
            except OSError as error:
                raise InputError(f"cannot be read ({error.strerror}).") from None
    return found.contents


def _files_in(folder: Path, *, below: bool) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_file() and _is_wanted(path.name):
            yield path
        elif below and path.is_dir() and not _is_hidden(path.name):
            yield from _files_in(path, below=False)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def _is_wanted(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    return path.suffix.lower() in _SUFFIXES and not any(map(_is_hidden, path.parts))


class _Documents:
    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self._files = self._bytes = self._stored = 0

    def add_file(self, file: Path, inside: Path | None) -> None:
        if file.exists() and not file.is_file():
            raise InputError("this is not a regular file.")
        self._stored += (size := file.stat().st_size)
        self._allow([size])
        self._add(str(inside or ""), file.name, file.read_bytes(), 0)

    def _allow(self, sizes: list[int]) -> None:
        self._files, self._bytes = self._files + len(sizes), self._bytes + sum(sizes)
        if self._files > _MAX_FILES:
            raise InputError(f"there are more files than the limit of {_MAX_FILES:,}.")
        if self._bytes > MAX_BYTES:
            raise InputError(f"unpacked, this is larger than the limit of {MAX_BYTES >> 20} MiB.")
        if self._bytes > max(_ANY_RATIO_BYTES, _MAX_RATIO * self._stored):
            raise InputError(
                f"this unpacks to more than the limit of {_MAX_RATIO} times its size. If it is a "
                "model, unpack it and name the folder."
            )

    def _add(self, place: str, name: str, data: bytes, depth: int) -> None:
        if not name.lower().endswith(".zip") and not data.startswith(b"PK\3\4"):
            key = place or name
            self.contents[f"{key} ({self._files})" if key in self.contents else key] = data
            return
        if depth == _MAX_ZIP_DEPTH:
            raise InputError(f"{place}: zip files are nested deeper than the limit of {depth}.")
        for member, content in self._unpacked(f"{place}: " * bool(place), data):
            self._add(f"{place}/{member}".lstrip("/"), member, content, depth + 1)

    def _unpacked(self, place: str, data: bytes) -> list[tuple[str, bytes]]:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [each for each in archive.infolist() if _is_wanted(each.filename)]
                self._allow([each.file_size for each in members])
                return [(each.filename, _content(archive, each, place)) for each in members]
        except InputError:
            raise
        except _DAMAGE as error:
            cause = f"this zip file is damaged or cut short ({error!s:.100})."
            raise InputError(place + cause) from None


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str) -> bytes:
    """Unpack no more than the size that the member declares, which only deflate allows."""
    if member.flag_bits & 1 or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise InputError(
            f"{place}{member.filename} is encrypted, or packed by a method other than deflate. "
            "Unpack it and name the folder."
        )
    with archive.open(member) as opened:
        return opened.read(member.file_size + 1)
