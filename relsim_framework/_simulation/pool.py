"""The executor `processes`: batches on other processes of this machine."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import cache

from attrs import frozen

from relsim_framework._common.errors import InputError, RunError
from relsim_framework._common.options import option
from relsim_framework._plugins.bases import ExecutorPlugin, Workers
from relsim_framework._plugins.hooks import hookimpl
from relsim_framework._results.tally import Tally

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_parcel: list[bytes] = []


@frozen(kw_only=True)
class Processes(ExecutorPlugin):
    """Run batches on local processes."""

    workers: int | None = option(None, "How many; by default one for each core.", ge=1, le=1024)

    @contextmanager
    def start(self, job: Callable[[int, int], Tally]) -> Iterator[Workers]:
        """Start the processes; unlike the standard pool, loky's serve scripts and notebooks."""
        import cloudpickle
        import loky

        try:
            arguments = cloudpickle.dumps(job), os.getpid()
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"this study cannot be sent to workers: {error}.") from None
        slots = self.workers or loky.cpu_count()
        pool = loky.ProcessPoolExecutor(
            slots, initializer=_adopt, initargs=arguments, env=_ONE_THREAD
        )

        def submit(number: int, size: int) -> Future[Tally]:
            with _ctrl_c_held():
                future: Future[Tally] = pool.submit(_work, number, size)
            return future

        try:
            yield Workers(submit, slots)
        except BrokenExecutor as error:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from error
        finally:
            with _ctrl_c_held():
                pool.shutdown(kill_workers=True)


@hookimpl
def relsim_executors() -> dict[str, type[ExecutorPlugin]]:
    """Register the core's one executor."""
    return {"processes": Processes}


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Hold Ctrl-C back. Workers that start meanwhile inherit that, and so never see one."""
    mask = getattr(signal, "pthread_sigmask", None)  # Windows has none
    before = mask and mask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)


def _adopt(parcel: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the coordinator answers Ctrl-C
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    _parcel.append(parcel)


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@cache
def _job() -> Callable[[int, int], Tally]:
    """Unpack the job within a batch, so that any error in doing so reaches the coordinator."""
    job: Callable[[int, int], Tally] = pickle.loads(_parcel[0])
    return job


def _work(number: int, size: int) -> Tally:
    return _job()(number, size)
