"""Keeps the time that numba spends on compiling off a run's clock."""

import time
from typing import Any

from numba.core.event import Listener

from relsim_framework._common import clock


class CompileTimer(Listener):
    """Listens to numba's compiler lock, which each callee's compilation takes again."""

    def __init__(self) -> None:
        self._depth, self._began = 0, 0.0

    def on_start(self, event: Any) -> None:
        """Note when the outermost compilation begins."""
        if not self._depth:
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        """Discount it when it ends."""
        self._depth -= 1
        if not self._depth:
            clock.discount(time.perf_counter() - self._began)
