import json
import os
import signal
import socket
from pathlib import Path

import psutil
import pytest
from attrs import frozen
from distributed import Client
from relsim_dask import Dask

from relsim_framework import InputError, RunError, run
from tests import clusters
from tests.probes import FLAGS, Probe, assert_same, gone, quick, sampling, wait_until


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with clusters.scheduler(tmp_path_factory.mktemp("dask")) as (_, address):
        yield address


@pytest.fixture
def client(address):
    with Client(address, set_as_default=False) as client:
        wait_until(lambda: not client.nthreads())
        yield client


@frozen
class Counted(Probe):
    """Notes each time that it is unpacked."""

    arrivals: str = ""

    def __reduce__(self):
        return _arrive, (self.pause_s, self.fatal_size, self.deaths, self.arrivals)


def _arrive(*fields):
    with Path(fields[-1]).open("a") as file:
        print(os.getpid(), file=file)
    return Counted(*fields)


@pytest.mark.slow
def test_a_killed_worker_loses_and_repeats_nothing(client, address, tmp_path, relsim):
    strategy = Counted(1e-5, 1024, str(tmp_path / "died"), str(tmp_path / "arrivals"))
    choices = quick(stop__cov=0.05) | {"strategy": strategy}
    with clusters.workers(address, "a", "b") as workers:
        result = run("rbts", **choices, executor=Dask(scheduler=address, workers=2, timeout_s=180))
        assert [worker.poll() for worker in workers].count(-signal.SIGKILL) == 1
        assert result.diagnostics["drawn"] == result.samples
        assert_same(result, run("rbts", **choices))
        arrivals = sorted(map(int, (tmp_path / "arrivals").read_text().split()))
        assert arrivals == sorted(worker.pid for worker in workers)

        flags = *FLAGS, "--seed=1", "--cov=0.1", "--json"
        remote = relsim(*flags, "--scheduler", address).json
        assert remote["indices"] == relsim(*flags).json["indices"]
        left = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "relsim" in n])
        assert list(left.values()) == [[]]


@pytest.mark.slow
def test_threads_do_not_share_an_evaluator_and_a_cluster_may_empty(client, address, tmp_path):
    choices = quick(stop__cov=0.1) | {"evaluator": "dc-opf"}
    with clusters.workers(address, "a", threads=3) as (worker,):
        client.wait_for_workers(1, 180)
        executor = Dask(scheduler=address, timeout_s=5)
        assert_same(run("rbts", **choices, executor=executor), run("rbts", **choices))
        with pytest.raises(RunError, match=r"has had no workers for 5 s.*--resume"):
            run(
                "rbts", **choices, executor=executor, out=tmp_path, progress=lambda _: worker.kill()
            )
    assert_same(run("rbts", **choices, out=tmp_path, resume=True), run("rbts", **choices))


def test_a_worker_with_another_version_is_named(client, address, tmp_path, relsim):
    (info := tmp_path / "relsim_capacity-7.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: relsim-capacity\nVersion: 7.0\n")
    with clusters.workers(address, "elder", first_on_path=tmp_path):
        client.wait_for_workers(1, 180)
        finished = relsim(*FLAGS, "--executor=dask", "--scheduler", address)
        assert finished.status == 2
        assert "worker elder (tcp://127.0.0.1:" in finished.err
        assert "has relsim-capacity 7.0 instead of" in finished.err

        # A worker without relsim can say so, since what it is sent does not import relsim.
        def forget_relsim():
            import sys

            sys.path[:] = []
            assert not any(name.startswith("relsim") for name in sys.modules)

        client.run(forget_relsim)
        message = relsim(*FLAGS, "--scheduler", address).err
        assert "lacks relsim-framework" in message
        assert "lacks relsim-montecarlo" in message
        assert "relsim-report" not in message


@pytest.mark.slow
def test_a_scheduler_that_dies_or_is_absent(tmp_path):
    with clusters.scheduler(tmp_path) as (scheduler, address), clusters.workers(address, "a"):
        executor = Dask(scheduler=address, timeout_s=180)
        with pytest.raises(RunError, match=f"scheduler at {address} was lost"):
            run("rbts", **quick(), executor=executor, progress=lambda _: scheduler.kill())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        executor = Dask(scheduler=f"127.0.0.1:{deaf.getsockname()[1]}", timeout_s=0.2)
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run("rbts", **quick(), executor=executor)


def test_a_local_cluster_stays_on_loopback_and_ends_with_ctrl_c(tmp_path):
    with sampling(tmp_path, "--executor=dask", "--workers=1") as (process, children):
        family = psutil.Process(process.pid), *children
        assert {c.laddr.ip for each in family for c in each.net_connections()} == {"127.0.0.1"}
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=120)
        wait_until(lambda: all(map(gone, children)), 30)
    assert (process.returncode, "Traceback" in err) == (130, False), err
    assert json.loads(out)["samples"] > 0


def test_a_worker_that_pauses_at_its_memory_limit_is_named(client, address):
    with clusters.workers(address, "small", memory="20MB"):
        client.wait_for_workers(1, 180)
        with pytest.raises(RunError, match=r"paused tcp://127.0.0.1:.* at its memory limit"):
            run("rbts", **quick(stop__cov=1e-7), executor=Dask(scheduler=address, timeout_s=2))
