"""Digests of everything that a kernel's machine code depends on."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_VERSIONED = "builtins", "math", "numba", "numpy", "llvmlite"
"""Packages whose code is covered by their version numbers."""


def code_digest(kernel: object) -> str:
    """Digest a kernel's code and options, and the functions and constants that it reaches."""
    return digest(*_describe(kernel, (), set()))


def type_digest(signature: Any) -> str:
    """Digest argument types. numba's name for a named tuple leaves out its fields' names."""
    return digest(*_describe_type(signature))


def digest(*parts: object) -> str:
    """Digest the text of `parts`."""
    return blake2b("\0".join(map(str, parts)).encode(), digest_size=10).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """Yield text that fixes `value`. `names` are the attributes that its user may look up."""
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, blake2b(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list | set | frozenset | dict):
        yield type(value).__name__, getattr(value, "_fields", len(value))
        items = list(value.items()) if isinstance(value, dict) else value
        for item in items if isinstance(value, tuple | list) else sorted(items, key=repr):
            yield from _describe(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex(), value.co_names, value.co_varnames
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, ModuleType | type):
        yield from _describe_namespace(value, names, seen)
    elif hasattr(value, "py_func"):
        yield from _describe((value.targetoptions, str(value.locals), value.py_func), (), seen)
    elif isinstance(function := getattr(value, "_defn", value), FunctionType):  # or an intrinsic
        yield from _describe_function(function, seen)
    else:
        yield repr(value).partition(" at 0x")[0]


def _describe_namespace(space: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    yield space.__name__, getattr(space, "_fields", None)
    if (space, names) not in seen and not _is_versioned(space):
        seen.add((space, names))
        yield from _describe(getattr(space, "_field_defaults", None), (), seen)
        for name in names:
            if name in vars(space):
                yield from _describe(vars(space)[name], names, seen)


def _describe_function(function: FunctionType, seen: set[object]) -> Iterator[object]:
    yield function.__module__, function.__qualname__
    if function in seen or _is_versioned(function):
        return
    seen.add(function)
    names = tuple(_names(function.__code__))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    yield from _describe((function.__code__, function.__defaults__, cells, used), names, seen)
    for each in used:
        if isinstance(each, FunctionType) and not _is_versioned(each):
            # A plain function is compiled from an overload, to which only its file leads.
            with suppress(OSError, TypeError):
                yield inspect.getsource(inspect.getmodule(each) or each)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_versioned(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(module).partition(".")[0] in _VERSIONED


def _describe_type(kind: Any) -> Iterator[object]:
    yield str(kind)
    if owner := getattr(kind, "instance_class", None):
        yield getattr(owner, "__module__", None), getattr(owner, "_fields", None)
    if hasattr(kind, "dispatcher"):
        yield code_digest(kind.dispatcher)
    for each in kind if isinstance(kind, tuple) else getattr(kind, "types", ()):
        yield from _describe_type(each)
