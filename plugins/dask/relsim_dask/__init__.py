"""Runs batches on a Dask cluster."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from attrs import frozen

from relsim_framework import ExecutorPlugin, Tally, Workers, hookimpl, option

__all__ = ["Dask"]


@frozen(kw_only=True)
class Dask(ExecutorPlugin):
    """Run batches on a Dask cluster: a new one on this machine, or yours."""

    scheduler: str | None = option(None, "The address of your cluster's scheduler.")
    workers: int | None = option(
        None, "How many to start; with `scheduler`, how many to wait for.", ge=1
    )
    timeout_s: float = option(
        30.0, "How long to wait for the scheduler, or for absent or paused workers.", gt=0
    )

    def start(self, job: Callable[[int, int], Tally]) -> AbstractContextManager[Workers]:
        """Connect, check the workers' packages, and send them the job."""
        from relsim_dask._cluster import workers_for

        return workers_for(job, self.scheduler, self.workers, self.timeout_s)


@hookimpl
def relsim_executors() -> dict[str, type[ExecutorPlugin]]:
    """Register the executor."""
    return {"dask": Dask}
