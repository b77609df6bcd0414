"""Compiling plugins' hot loops with numba, which a plugin that uses this must depend on.

numba's own disk cache notices a change only in the file that holds a function, so after an
upgrade it can serve a kernel with an old callee compiled into it. These decorators key the cache
on all the code and constants that a kernel reaches. A cache that cannot be written or is damaged
costs a compile and nothing more.
"""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from numba import njit
from numba.core import event

from relsim_framework._compiling.cache import KernelCache
from relsim_framework._compiling.timing import CompileTimer

__all__ = ["inner", "kernel"]

F = TypeVar("F", bound=Callable[..., Any])

event.register("numba:compiler_lock", CompileTimer())  # type: ignore[no-untyped-call]


@overload
def kernel(function: F, /, **options: Any) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use, and keep it on disk. `options` are those of `njit`."""
    if function is None:
        return lambda function: kernel(function, **options)
    compiled: Any = njit(**options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled._cache = KernelCache(compiled)
    return compiled


def inner(function: F) -> F:
    """Compile a function that allocates nothing, and that kernels call very often.

    It is inlined and counts no references to its arrays, which would cost more than its work.
    """
    return kernel(function, error_model="numpy", _nrt=False, forceinline=True)
