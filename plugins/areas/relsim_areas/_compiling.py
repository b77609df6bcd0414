"""How this package's loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])
_INNER: dict[str, Any] = {"_nrt": False, "forceinline": True}


def inner(function: F) -> F:
    """Compile a function that allocates nothing, and that other compiled code calls very often.

    Passing it tuples of arrays, and counting references to them, would cost more than its work.
    """
    return cast("F", njit(cache=True, error_model="numpy", **_INNER)(function))
