"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

from numba import njit
from numpy.typing import NDArray

Records: TypeAlias = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# No kernel allocates. Counting references would take most of the time on a small grid.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cast("F", njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function that only kernels call, which takes much less time."""
    return cast("F", njit(**_OPTIONS, **_INNER)(function))
