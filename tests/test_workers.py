import pickle
import threading
from concurrent.futures import Future
from contextlib import contextmanager

import pytest
from attrs import frozen
from hypothesis import given, settings
from hypothesis import strategies as st

from relsim_framework import ExecutorPlugin, InputError, RunError, Workers, run
from relsim_framework._simulation.checkpoint import Checkpoint
from tests.probes import Probe, assert_same, quick


@frozen
class Copies(ExecutorPlugin):
    """Gives each batch to one of several copies of the job, as a pool does."""

    slots: int
    random: object

    @contextmanager
    def start(self, job):
        copies = [pickle.loads(pickle.dumps(job)) for _ in range(self.slots)]

        def submit(number, size):
            future = Future()
            tally = self.random.choice(copies)(number, size)
            threading.Timer(self.random.random() / 100, future.set_result, [tally]).start()
            return future

        yield Workers(submit, self.slots)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    slots=st.integers(1, 4),
    most=st.integers(1, 400),
    method=st.sampled_from([("capacity", "sequential"), ("dc-opf", "snapshot")]),
    random=st.randoms(use_true_random=True),
)
def test_the_number_of_workers_does_not_change_a_result(seed, slots, most, method, random):
    choices = quick(stop__max_samples=most, stop__cov=0.15, system__load_scale=1.2)
    choices |= {"seed": seed, "evaluator": method[0], "sampler": method[1]}
    assert_same(run("rbts", **choices, executor=Copies(slots, random)), run("rbts", **choices))


def test_a_dead_worker_leaves_a_usable_checkpoint(tmp_path):
    strategy = Probe(fatal_size=1024, deaths=str(tmp_path / "died"))
    choices = quick(stop__cov=0.05) | {"strategy": strategy}
    with pytest.raises(RunError, match=r"worker process died.*--resume"):
        run("rbts", **choices, workers=2, out=tmp_path)
    assert Checkpoint.read(tmp_path / "checkpoint.json").state.batches > 0
    resumed = run("rbts", **choices, workers=2, out=tmp_path, resume=True)
    assert_same(resumed, run("rbts", **choices))


def test_max_seconds_holds_when_a_worker_stalls():
    class Stalling(ExecutorPlugin):
        @contextmanager
        def start(self, job):
            def submit(number, size):
                future = Future()
                if number < 3:
                    future.set_result(job(number, size))
                return future

            yield Workers(submit, 2)

    result = run("rbts", **quick(stop__max_seconds=0.2), executor=Stalling())
    assert (result.samples <= 4, result.seconds >= 0.2, result.converged) == (True, True, False)


def test_a_study_that_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match="cannot be sent to workers"):
        run("rbts", **quick(), strategy=Probe(deaths=threading.Lock()), workers=2)
