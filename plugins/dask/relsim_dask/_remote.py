"""What runs on a worker.

This module is sent by value and imports nothing of relsim, so that a worker without relsim can
still say so, and the scheduler needs none.
"""

import pickle
import threading
from collections.abc import Collection, Mapping
from importlib import metadata
from typing import Any

from distributed import WorkerPlugin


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
