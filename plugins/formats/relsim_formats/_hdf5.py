"""Reads an HDF5 file in a process of its own, since a damaged one can hang or crash the library."""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import h5py
import numpy as np

from relsim_formats._cells.limits import MAX_BYTES
from relsim_framework import InputError

T = TypeVar("T")
STALL_S = 5.0
"""The processor time that one look-up or read may take. A sound one takes well under a second."""
_DAMAGED = "this is not a sound HDF5 file ({}). Write or copy it again."


class Hdf5File:
    """An open file. Nothing outside it is ever read, and each access has `STALL_S` to end."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def attribute(self, name: str, owner: Any = None) -> str | None:
        """Return an attribute of the root, or of a dataset, as text."""
        attributes = (self._file if owner is None else owner).attrs
        if name not in attributes:
            return None
        stored = attributes.get_id(name)
        if stored.shape is None:
            return ""
        if stored.shape not in ((), (1,)) or not is_plain(stored.dtype):
            raise InputError(f"the attribute {name} must be one number or text.")
        return text_of(np.ravel(attributes[name])[0])

    def names(self, group: str = "") -> list[str]:
        """Return the names in a group, by default the root."""
        found = self.find(group) if group else self._file
        return list(map(text_of, found)) if isinstance(found, h5py.Group) else []

    def find(self, path: str) -> Any:
        """Return a group or dataset, or `None`."""
        _limit_time(STALL_S)
        found = self._file
        for name in path.split("/"):
            link = found.get(name, getlink=True) if isinstance(found, h5py.Group) else None
            if link is None:
                return None
            if not isinstance(link, h5py.HardLink):
                raise InputError(f"{path} is a link, and links are not followed. Copy the data in.")
            found = found[name]
        return found

    def dataset(self, path: str) -> Any:
        """Return a dataset that must be there, for its shape and type. `read` gives its values."""
        found = self.find(path)
        if not isinstance(found, h5py.Dataset):
            raise InputError(f"the dataset {path} is missing.")
        if found.is_virtual or found.external:
            raise InputError(f"{path} keeps its data in other files. Copy the data in.")
        if np.prod(found.chunks or 0, dtype=float) * found.dtype.itemsize > MAX_BYTES:
            raise InputError(f"{path} has chunks above the limit of {MAX_BYTES >> 20} MiB.")
        return found

    def read(self, dataset: Any, index: Any = ()) -> Any:
        """Return a dataset's values, or some of them."""
        _limit_time(STALL_S)
        return dataset[index]


def is_plain(dtype: "np.dtype[Any]") -> bool:
    """Say whether it is a number or text."""
    return dtype.kind in "biuf" or h5py.check_string_dtype(dtype) is not None


def text_of(value: object) -> str:
    """Return a name or attribute as text."""
    if isinstance(value, bytes):
        value = value.split(b"\0")[0].decode(errors="replace")
    return str(value).strip()


def extracted(path: Path, extract: Callable[[Hdf5File], T], max_bytes: int) -> T:
    """Return what `extract`, a module's function, takes from the file."""
    if not path.is_file():
        raise InputError("this is not a regular file.")
    if path.stat().st_size > max_bytes:
        raise InputError(f"the file is larger than the limit of {max_bytes >> 20} MiB.")
    # A fork costs milliseconds and a new interpreter half a second, but a fork is safe only if no
    # other thread can hold a lock.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    answer: T | InputError = (_in_fork if can_fork else _in_interpreter)(path, extract)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _in_fork(path: Path, extract: Callable[[Hdf5File], object]) -> Any:
    source, sink = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's threads
        child = os.fork()
    if not child:
        try:
            os.close(source)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            _answer(path, extract, os.fdopen(sink, "wb"))
        finally:
            os._exit(1)
    os.close(sink)
    with os.fdopen(source, "rb") as stream:
        try:
            return _received(stream)
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _in_interpreter(path: Path, extract: Callable[[Hdf5File], object]) -> Any:
    code = (
        "import pickle, sys; sys.path[:] = sys.argv[1:]; "
        "answer, *task = pickle.load(sys.stdin.buffer); answer(*task, sys.stdout.buffer)"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-c", code, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as child:
        assert child.stdin
        assert child.stdout
        try:
            with child.stdin:
                pickle.dump((_answer, path, extract), child.stdin)
            return _received(child.stdout)
        finally:
            child.kill()


def _answer(path: Path, extract: Callable[[Hdf5File], object], stream: IO[bytes]) -> None:
    """Send the result or the error, and end the process without closing the file."""
    faulthandler.disable()
    _limit_time(STALL_S)
    try:
        file = h5py.File(path, "r", locking=False)
        answer = extract(Hdf5File(file))
    except InputError as error:
        answer = error
    except PermissionError as error:
        answer = InputError(f"cannot be read ({os.strerror(error.errno or 0)}).")
    except Exception as error:  # h5py raises almost anything on a damaged file
        answer = InputError(_DAMAGED.format(f"{error!s:.200}"))
    _limit_time(10 * STALL_S)
    pickle.dump(answer, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()
    os._exit(0)


def _received(stream: IO[bytes]) -> Any:
    """Load what our own process wrote. No part of the user's file is unpickled."""
    try:
        return pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        return InputError(_DAMAGED.format("the HDF5 library stalled or crashed on it"))


def _limit_time(seconds: float) -> None:
    """End this process after so long, even inside a loop in C, unless this is called again."""
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(6 * seconds, exit=True)  # by the clock, so leave more
    else:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
