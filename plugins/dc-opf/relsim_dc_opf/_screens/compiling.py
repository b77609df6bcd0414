"""How this package's kernels are compiled.

They allocate nothing, so numba's reference counting is turned off. With tuples of a dozen arrays
passed for every state, it took a third of the time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep it on disk."""
    return cast("F", njit(cache=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile `function` into each kernel that calls it."""
    return cast("F", njit(inline="always", **_OPTIONS)(function))
