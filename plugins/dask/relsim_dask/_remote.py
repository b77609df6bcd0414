"""What runs on a worker.

This module is sent by value and imports nothing of relsim, so that a worker without relsim can
still say so, and the scheduler needs none.
"""

import ctypes
import os
import pickle
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from distributed import WorkerPlugin

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _keep_freed_memory(*, keep: bool) -> None:
    """Dask has glibc hand back freed memory at once. Faulting it in again halves a run's speed."""
    with suppress(KeyError, ValueError, OSError):  # not so told, or not glibc
        told, mallopt = int(os.environ["MALLOC_TRIM_THRESHOLD_"]), ctypes.CDLL("libc.so.6").mallopt
        mallopt(_M_TRIM_THRESHOLD, 64 << 20 if keep else told)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20 if keep else 128 << 10)


class Parcel(WorkerPlugin):  # type: ignore[misc]
    """Carries a job to each worker once, even to one that joins later."""

    def __init__(self, job: bytes, versions: Mapping[str, str], needed: Collection[str]) -> None:
        self.job, self.versions, self.needed = job, versions, needed

    def setup(self, worker: Any) -> None:
        """Compare the worker's packages with the coordinator's."""
        self.threads = threading.local()  # an evaluator serves one thread only
        self.who = f"worker {worker.name} ({worker.address})"
        faults = ", ".join(filter(None, map(self._fault, self.versions)))
        self.fault = faults and f"{self.who} {faults}"
        _keep_freed_memory(keep=True)

    def teardown(self, worker: Any) -> None:
        """Leave the worker as it was."""
        _keep_freed_memory(keep=False)

    def work(self, number: int, size: int) -> Any:
        """Return a batch's tally, or text that says why this worker cannot make one."""
        if self.fault:
            return self.fault
        try:
            if not hasattr(self.threads, "job"):
                self.threads.job = pickle.loads(self.job)
            return self.threads.job(number, size)
        except ImportError as error:
            return f"{self.who} cannot import what the study needs ({error})"

    def _fault(self, package: str) -> str:
        try:
            version = metadata.version(package)
        except metadata.PackageNotFoundError:
            return f"lacks {package}" if package in self.needed else ""
        wanted = self.versions[package]
        return "" if version == wanted else f"has {package} {version} instead of {wanted}"
