"""The model `ou-wind`, against the moments of the Ornstein-Uhlenbeck process."""

import numpy as np
import pytest

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    InputError,
    Problem,
    Streams,
    System,
    load_study,
)

COUNT = 40_000
SYSTEM = System(
    buses=[Bus(id="A", p_peak_mw=1), Bus(id="B")],
    generators=[Generator(id=name, bus="A", p_max_mw=10) for name in "UVW"],
    branches=[Branch(id="line", from_bus="A", to_bus="B", x_pu=0.1)],
    series={"season": [1, 0.5, 1.5]},
    step_h=2,
)


def shares(sampler=None, **options):
    """Return each farm's share of capacity, (paths, steps of 2 h, farms)."""
    model = {"name": "ou-wind", "components": ["U", "V"], "mean": 0.4, "volatility": 0.1}
    model |= {"reversion_per_h": 0.3, "clip": False} | options
    sampler = {"name": "stepped", "hours": 8, "step_hours": 2} | (sampler or {})
    built = Problem(
        load_study(SYSTEM, evaluator="capacity", sampler=sampler, models=[model])
    ).sampler
    streams = Streams(1)
    leg = built.advance(streams, built.begin(streams, COUNT), 4)
    return leg.spells.states.values[:, :3].reshape(COUNT, 4, 3)


def test_correlated_farms_keep_their_steady_state_over_long_steps():
    tables = {"volatility": {"U": 0.1, "V": 0.2}, "reversion_per_h": {"U": 0.3, "V": 0.1}}
    found = shares(correlation=0.6, **tables)[..., :2]
    steady = np.array([[0.01 / 0.6, 0.012 / 0.4], [0.012 / 0.4, 0.04 / 0.2]])
    for step in 0, 3:
        assert np.cov(found[:, step].T) == pytest.approx(steady, rel=0.04)
    lagged = [np.corrcoef(found[:, 1, farm], found[:, 2, farm])[0, 1] for farm in (0, 1)]
    assert lagged == pytest.approx(np.exp([-0.6, -0.2]), abs=0.015)


def test_in_service_means_starting_from_the_mean():
    found = shares({"start": "in-service"})[..., 0]
    spread = 0.1 * np.sqrt(-np.expm1(-0.6 * np.array([2, 4, 6, 8])) / 0.6)
    assert found.std(axis=0) == pytest.approx(spread, rel=0.015)


def test_the_mean_follows_a_series():
    found = shares(mean_profile="season")[..., 1].mean(axis=0)
    assert found == pytest.approx([0.4, 0.2, 0.6, 0.4], abs=0.003)


def test_a_matrix_is_in_the_order_of_components():
    found = shares(components=["W", "U", "V"], correlation=[[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    assert np.corrcoef(found[:, 2].T)[0, 1:] == pytest.approx([0, 1], abs=0.02)


def test_output_is_clipped_by_default():
    found = shares(volatility=1, clip=True)
    assert (found.min(), found.max()) == (0, 1)


def test_another_farm_leaves_an_independent_one_as_it_was():
    assert (shares(components=["V"])[..., 1] == shares()[..., 1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": "*"}, "for generators, not for line"),
        ({"mean": {"U": 0.3}}, "mean has no value for V"),
        ({"mean": {"U": 0.3, "V": 0.3, "X": 1}}, "'X' is not one of the farms"),
        ({"mean_profile": "seasons"}, "Did you mean 'season'"),
        ({"correlation": [[1, 0.5]]}, "2 rows of 2"),
        ({"correlation": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"components": "[UVW]", "correlation": -0.9}, "no 3 farms can"),
        ({"sampler": {"out": "U"}}, "has no outages"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        shares(**options)
