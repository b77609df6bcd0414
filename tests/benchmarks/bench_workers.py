"""What two workers gain on a run of a minute, and what a batch costs the coordinator.

Unlike the other benchmarks this one reads the wall clock, so it needs two idle cores.
"""

import tempfile
import time

from relsim_framework import run
from tests.benchmarks.harness import Row

SECONDS = 60
EXECUTORS = {"processes": 1.7, "dask": 1.7}


def timed(samples, **options):
    """Return the whole run's wall time, and the wall and own CPU time of its later batches."""
    marks, began = [], time.perf_counter()

    def mark(_):
        marks.append((time.perf_counter(), time.process_time()))

    with tempfile.TemporaryDirectory() as out:
        settings = {"stop.max_samples": samples}
        run("rts79", seed=1, cov=0, settings=settings, out=out, progress=mark, **options)
    later = marks[len(marks) // 2 :]
    wall, own = (
        (end - start) / (len(later) - 1) for start, end in zip(later[0], later[-1], strict=True)
    )
    return time.perf_counter() - began, wall, own


def measure():
    timed(2000)
    samples = int(20_000 * SECONDS / timed(20_000)[0])
    serial, batch_s, _ = timed(samples)
    for executor, target in EXECUTORS.items():
        wall, _, own = timed(samples, executor=executor, workers=2)
        work = f"RTS-79 years on 2 workers ({executor}), start-up included"
        yield Row(work, samples / wall, f"one process for {serial:.0f} s", samples / serial, target)
        yield (
            f"  the coordinator{' and scheduler' * (executor == 'dask')}: {own * 1e3:.1f} ms "
            f"of CPU for a batch of {batch_s:.2f} s, enough for {batch_s / own:.0f} workers"
        )
