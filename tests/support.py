"""What every test shares. pytest loads it as a plugin."""

import gc
import json
import os
import signal
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from relsim_framework.cli import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever of our modules are loaded. The examples would
# then change with the order of the tests, and with any edit. There is no setting against that.
providers._get_local_constants = lambda: providers._local_constants


def pytest_configure():
    """Give each worker one core, and let Ctrl-C through even where a shell has it ignored."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the garbage collector the objects of the many libraries that the tests import."""
    gc.freeze()


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the public data sets in ../shared, which are not part of the project")
    return SHARED


@pytest.fixture
def relsim(capsys):
    """Run the command line in this process."""

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(each) for each in arguments])
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return command


def assert_agrees(estimate, exact, *, cov, uncertainty=0.0):
    """Check an estimate within four standard errors, which may be at most `cov` of `exact`."""
    assert estimate.std_error <= cov * exact, f"{estimate} is too loose to test {exact:g}"
    error = (estimate.std_error**2 + uncertainty**2) ** 0.5
    assert abs(estimate.value - exact) <= 4 * error + 1e-9 * exact, f"{estimate} is not {exact:g}"
