"""The executor `processes`: batches on other processes of this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from attrs import frozen

from relsim_framework._errors import RunError
from relsim_framework._hooks import hookimpl
from relsim_framework._options import option
from relsim_framework._plugins import ExecutorPlugin, Workers
from relsim_framework._tally import Tally

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_job: list[Callable[[int, int], Tally]] = []


@frozen(kw_only=True)
class Processes(ExecutorPlugin):
    """Run batches on local processes."""

    workers: int = option(os.cpu_count() or 1, "The number of processes.", ge=1, le=1024)

    @contextmanager
    def start(self, job: Callable[[int, int], Tally]) -> Iterator[Workers]:
        """Start the processes; unlike the standard pool, loky's serve scripts and notebooks."""
        from loky import ProcessPoolExecutor, wrap_non_picklable_objects

        arguments = wrap_non_picklable_objects(job, keep_wrapper=False), os.getpid()
        pool = ProcessPoolExecutor(
            self.workers, initializer=_adopt, initargs=arguments, env=_ONE_THREAD
        )
        try:
            yield Workers(lambda number, size: pool.submit(_work, number, size), self.workers)
        except BrokenExecutor as error:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from error
        finally:
            pool.shutdown(kill_workers=True)


@hookimpl
def relsim_executors() -> dict[str, type[ExecutorPlugin]]:
    """Register the core's one executor."""
    return {"processes": Processes}


def _adopt(job: Callable[[int, int], Tally], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the coordinator answers Ctrl-C
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    _job.append(job)


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _work(number: int, size: int) -> Tally:
    return _job[0](number, size)
