"""The three-node case has the limits and the probabilities that were worked out for it."""

import numpy as np
import pytest

from relsim_framework import Problem, States, load_study
from tests.wind_quadrature import band_indices, three_node_band


@pytest.mark.parametrize(
    ("current", "known"),
    [
        (14.9, (5.632334e-05, 2.652131e-05, 8.765638e-05)),
        (16.0, (4.63187e-08, 1.578969e-08, 6.32806e-08)),
    ],
)
def test_losses_begin_where_an_independent_power_flow_says(current, known):
    low, high = three_node_band(current)
    found = band_indices(low, high, 168, 0.1)
    assert [found[index] for index in ("PPC", "LOLE", "LOLF")] == pytest.approx(known, rel=1e-5)

    settings = {"system.rating_scale": current / 14.9}
    problem = Problem(load_study("three-node-wind", settings=settings))
    values = np.ones((4, problem.system.columns.width))
    values[:, 1] = np.array([low - 1e-3, low + 1e-3, high - 1e-3, high + 1e-3]) / 15
    assert list(problem.evaluate(States.of(values)).loss) == [True, False, False, True]
