"""The values that NREL's PRAS and G. Preston's RTS3 give."""

from itertools import product

import numpy as np
import pytest

from relsim_framework import Paths, Problem, load_study, run
from tests.pras_files import LISTED, RESPONSIVE, SMALL, write
from tests.support import assert_agrees
from tests.validation.pras import preston


def exactly(path, by=()):
    """Weigh every history. As 0.1 + 0.9 = 1, the steps of a component are independent."""
    problem = Problem(load_study(path, settings={"output.by": by}))
    steps = int(problem.horizon.hours)
    columns = [process.columns[0] for process in problem.processes]
    up = np.array(list(product([1.0, 0.0], repeat=steps * len(columns))))
    paths = Paths(
        np.arange(len(up) + 1) * up.shape[1],
        np.tile(np.arange(steps, dtype=float).repeat(len(columns)), len(up)),
        np.tile(columns, steps * len(up)),
        up.ravel(),
        np.zeros(len(up), int),
        steps,
    )
    tally = problem.tally(paths, np.where(up, 0.9, 0.1).prod(axis=1) * len(up))
    return {
        table: {index: mean for index, (mean, _) in tally.moments(table).items()}
        for table in tally.sums
    }


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_the_small_systems_as_sampled(name, tmp_path):
    result = run(write(tmp_path / "a.pras", **SMALL[name]), cov=0.006, seed=1)
    for index, listed in zip(("LOLE", "EENS"), LISTED[name], strict=True):
        assert_agrees(result[index], listed, cov=0.007)


@pytest.mark.parametrize("name", [name for name in SMALL if not name.startswith("threenode")])
def test_the_small_systems_to_every_listed_digit(name, tmp_path):
    found = exactly(write(tmp_path / "a.pras", **SMALL[name]))["system"]
    assert (found["LOLE"][0], found["EENS"][0]) == pytest.approx(LISTED[name], abs=1e-6)


def test_indices_by_region_and_by_hour(tmp_path):
    found = exactly(write(tmp_path / "a.pras", **SMALL["test3"]), ["area", "hour"])
    assert found["area"]["LOLE"] == pytest.approx([0.2, 0.255341], abs=1e-6)
    assert found["area"]["EENS"] == pytest.approx([1.581902, 1.597387], abs=1e-6)
    assert found["hour"]["LOLE"] == pytest.approx([0.19, 0.130951], abs=1e-6)
    assert found["hour"]["EENS"] == pytest.approx([1.94, 1.239289], abs=1e-6)


@pytest.mark.parametrize("name", RESPONSIVE)
def test_demand_response(name, tmp_path):
    groups, lole, eens = RESPONSIVE[name]
    result = run(write(tmp_path / "a.pras", **groups), cov=0.003, seed=1)
    assert_agrees(result["LOLE"], lole, cov=0.003, uncertainty=0.0012)
    assert_agrees(result["EENS"], eens, cov=0.0031, uncertainty=0.041)


def test_the_rts_with_700_mw_more_in_each_region(shared):
    path, added = shared / "data/pras/rts.pras", {"system.added_load_mw": 700}
    assert_agrees(run(path, settings=added, cov=0.015, seed=1)["NEUE"], 470, cov=0.016)


def test_preston():
    for choices, lole, eens in preston().values():
        result = run("rts79", evaluator="capacity", strategy="outage-table", **choices)
        assert result["LOLE"].value == pytest.approx(lole, rel=3e-6)
        assert round(result["EENS"].value) == eens
