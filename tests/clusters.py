"""A real Dask scheduler and worker processes on loopback."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager

from tests.probes import started, wait_until
from tests.support import ROOT

_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_LOCAL = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"


@contextmanager
def scheduler(folder):
    """Give the process and address of a new scheduler."""
    file = folder / "scheduler.json"
    flags = *_LOCAL, "--port=0", f"--scheduler-file={file}"
    with started("-m", "distributed.cli.dask_scheduler", *flags, **_QUIET) as process:
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


@contextmanager
def workers(address, *names, threads=1, first_on_path=ROOT, memory="auto"):
    """Start a worker for each name. One that dies is not restarted."""
    environment = os.environ | {"PYTHONPATH": f"{first_on_path}{os.pathsep}{ROOT}"}
    command = "-m", "distributed.cli.dask_worker", address, *_LOCAL, "--no-nanny"
    command += (f"--memory-limit={memory}",)
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                started(
                    *command, f"--name={name}", f"--nthreads={threads}", env=environment, **_QUIET
                )
            )
            for name in names
        ]
