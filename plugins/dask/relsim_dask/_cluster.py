"""The coordinator's side: starts or joins a cluster, and hands out batches."""

import logging
import os
import pickle
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import metadata
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, KilledWorker, LocalCluster, get_worker

from relsim_dask import _remote
from relsim_framework import InputError, RunError, Tally, Workers, listing

cloudpickle.register_pickle_by_value(_remote)
_CORE = "relsim-framework"
_ANSWER_S = 3.0
"""How long to wait for an answer that the run can do without."""
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.admin.tick.interval": "500ms",
}
"""A local cluster has no dashboard, so its profilers would only take time from the batches."""


@contextmanager
def workers_for(
    job: Callable[[int, int], Tally], address: str | None, count: int | None, timeout_s: float
) -> Iterator[Workers]:
    """Give workers that hold `job`. A user's cluster is left as it was found."""
    parcel = _packed(job)
    with ExitStack() as stack:
        address = address or stack.enter_context(_local_cluster(count)).scheduler_address
        client = stack.enter_context(_connected(address, timeout_s))
        session = _Session(client, timeout_s)
        stack.callback(session.close)
        yield Workers(session.submit, session.open(parcel, count or 1))


class _Session:
    """One run's use of a cluster."""

    def __init__(self, client: Any, timeout_s: float) -> None:
        self.client, self.timeout_s = client, timeout_s
        self.name, self.address = f"relsim-{secrets.token_hex(8)}", client.scheduler.address
        self.executor = client.get_executor(pure=False)
        self.waiting: set[Future[Tally]] = set()
        self.closed = threading.Event()
        self.alive = time.monotonic()
        """When the cluster was last seen to be able to work."""
        self.lost = f"The connection to the scheduler at {self.address} was lost."

    def open(self, parcel: _remote.Parcel, count: int) -> int:
        """Wait for `count` workers, send them the job, and return how many threads they have."""
        name = self.name
        try:
            self.client.wait_for_workers(count, self.timeout_s)
        except TimeoutError:
            raise RunError(self._fault(count) or self._too_few(count)) from None
        self.client.register_plugin(parcel, name=name)
        faults = self.client.run(lambda dask_worker: dask_worker.plugins[name].fault)
        if any(faults.values()):
            raise InputError(_unfit(*filter(None, faults.values())))
        self.alive = time.monotonic()
        threading.Thread(target=self._watch, daemon=True).start()
        return max(1, sum(self.client.nthreads().values()))

    def submit(self, number: int, size: int) -> Future[Tally]:
        """Start a batch. If its worker dies, Dask runs it again on another."""
        name, batch = self.name, Future[Tally]()
        if self.client.status != "running":
            raise RunError(self.lost)
        self.waiting.add(batch)
        task = self.executor.submit(lambda: get_worker().plugins[name].work(number, size))
        task.add_done_callback(partial(self._deliver, batch))
        return batch

    def close(self) -> None:
        """Take the job back from the workers."""
        self.closed.set()
        self._ask("unregister_worker_plugin", name=self.name)

    def _ask(self, request: str, **arguments: str) -> Any:
        """Return the scheduler's answer, or `None` if it has gone or is slow."""
        if self.client.status == "running":
            with suppress(Exception):
                call = getattr(self.client.scheduler, request)
                return self.client.sync(call, **arguments, callback_timeout=_ANSWER_S)
        return None

    def _deliver(self, batch: Future[Tally], task: Future[Any]) -> None:
        self.alive = time.monotonic()
        try:
            outcome = task.result()
        except KilledWorker:
            outcome = RunError("One batch killed several workers, perhaps for lack of memory.")
        except (CancelledError, OSError):
            outcome = RunError(self.lost)
        except BaseException as error:
            outcome = error
        self._settle(batch, RunError(_unfit(outcome)) if isinstance(outcome, str) else outcome)

    def _settle(self, batch: Future[Tally], outcome: Tally | BaseException) -> None:
        self.waiting.discard(batch)
        with suppress(InvalidStateError):
            if isinstance(outcome, BaseException):
                batch.set_exception(outcome)
            else:
                batch.set_result(outcome)

    def _watch(self) -> None:
        """Fail the batches of a cluster that has gone or paused, as Dask would wait for ever."""
        while not self.closed.wait(min(1, self.timeout_s / 4)):
            if not (fault := self._fault()):
                self.alive = time.monotonic()
            elif self.client.status != "running" or time.monotonic() - self.alive > self.timeout_s:
                for batch in self.waiting.copy():
                    self._settle(batch, RunError(fault))

    def _fault(self, count: int = 1) -> str | None:
        """Say why batches cannot go on at present, if they cannot."""
        every, running = self._ask("ncores"), self._ask("ncores_running")
        if every is None or running is None:
            return self.lost
        if not every:
            return self._too_few(count)
        paused = sorted(every.keys() - running.keys())
        busy = (self._ask("processing") or {}) if paused else {}
        if running and not any(busy.get(worker) for worker in paused):
            return None
        return (
            f"Dask has paused {listing(paused, 3)} at its memory limit for {self.timeout_s:g} s. "
            "Give each worker more memory, or use fewer workers."
        )

    def _too_few(self, count: int) -> str:
        few = "no workers" if count == 1 else f"fewer than {count} workers"
        return f"The cluster at {self.address} has had {few} for {self.timeout_s:g} s. Start some."


def _unfit(*faults: str) -> str:
    return f"{listing(faults, 5)}. Install the same relsim packages on every worker."


def _packed(job: object) -> _remote.Parcel:
    """Pickle the job, and note which installed plugin packages it names."""
    try:
        data = cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"this study cannot be sent to workers: {error}.") from None
    versions, needed = {_CORE: metadata.version(_CORE)}, {_CORE}
    for point in metadata.entry_points(group="relsim"):
        if point.dist:
            versions[point.dist.name] = point.dist.version
            if point.module.partition(".")[0].encode() in data:
                needed.add(point.dist.name)
    return _remote.Parcel(data, versions, needed)


def _connected(address: str, timeout_s: float) -> Any:
    try:
        return Client(address, timeout=timeout_s, set_as_default=False, name="relsim")
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}.") from None


@contextmanager
def _local_cluster(count: int | None) -> Iterator[Any]:
    """Start single-threaded workers that listen on loopback only, and never see a Ctrl-C."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_UNWATCHED))
        if posix := os.name == "posix":
            resource_tracker.ensure_running()  # or starting it would undo the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        # Workers would otherwise import the user's script, and so run it again.
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        finally:
            sys.modules["__main__"] = script
            if posix:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield cluster
