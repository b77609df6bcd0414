"""Keeps each compiled signature of a kernel in a file that is named by what it was made from."""

import os
import pickle
import sys
from contextlib import suppress
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.runtime.nrt import rtsys

from relsim_framework._common.files import write_file
from relsim_framework._compiling.fingerprint import code_digest, digest, type_digest

_CHECK_BYTES = 16


class KernelCache:
    """What a numba dispatcher asks of its cache. No fault of the disk reaches the caller."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        function = kernel.py_func
        self._name = f"{function.__module__}.{function.__name__}"
        self._beside = Path(function.__code__.co_filename).parent / "__pycache__"

    @property
    def cache_path(self) -> str:
        """The folder that is tried first."""
        return str(self._folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code, or `None` if no sound copy is kept."""
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            with suppress(Exception):
                data = (folder / name).read_bytes()
                payload = data[_CHECK_BYTES:]
                if data[:_CHECK_BYTES] == _checksum(name, payload):  # LLVM aborts on damaged code
                    symbols, parts = pickle.loads(payload)
                    _prepare(context, symbols)
                    result: Any = compiler.CompileResult
                    return result._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled code in the first folder that will take it."""
        if compiled.lifted or compiled.library.has_dynamic_globals:
            return  # it holds addresses of this process
        name = self._file_name(signature, compiled.codegen)
        for folder in self._folders():
            with suppress(Exception):
                parts = _external_symbols(compiled.library), compiled._reduce()
                payload = serialize.dumps(parts)  # type: ignore[no-untyped-call]
                folder.mkdir(parents=True, exist_ok=True)
                write_file(folder / name, _checksum(name, payload) + payload)
                if folder == self._beside:  # other installs may share the other folders
                    self._remove(keep=f"{self._name}-{self._code}-")
                return

    def flush(self) -> None:
        """Forget what is kept beside the source."""
        self._remove(keep="\0")

    @cached_property
    def _code(self) -> str:
        """Taken on first use, when all that the kernel names has been defined."""
        return code_digest(self._kernel)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        flags = (os.environ.get(f"NUMBA_{flag}") for flag in ("BOUNDSCHECK", "OPT", "DEBUGINFO"))
        machine = digest(type_digest(signature), codegen.magic_tuple(), *versions, *flags)
        return f"{self._name}-{self._code}-{machine}.kernel"

    def _folders(self) -> list[Path]:
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        folders = [Path(chosen) if chosen else self._beside]
        with suppress(RuntimeError):  # there may be no home
            base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folders.append(Path(base) / "relsim")
        return folders

    def _remove(self, keep: str) -> None:
        for path in self._beside.glob(f"{self._name}-*.kernel"):
            if not path.name.startswith(keep):
                with suppress(OSError):
                    path.unlink()


def _external_symbols(library: Any) -> list[str]:
    """Return the names that compiled code expects to find in the process."""
    module = library._final_module
    names = (v.name for v in (*module.functions, *module.global_variables) if v.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


def _prepare(context: Any, symbols: list[str]) -> None:
    """Provide the `symbols`. Nearly all need only numba's runtime, and not its slow compiler."""
    rtsys.initialize(context)
    if not all(map(llvmlite.binding.address_of_symbol, symbols)):
        context.refresh()


def _checksum(name: str, payload: bytes) -> bytes:
    return blake2b(name.encode() + payload, digest_size=_CHECK_BYTES).digest()
