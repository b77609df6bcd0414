"""A single stage, and the choice of a level."""

from itertools import product

import numpy as np
import pytest
from relsim_splitting._pilot import _best_level
from relsim_splitting._roulette import Roulette, least_effort
from relsim_splitting._simulator import Entrances, Trials
from relsim_splitting._stage import Level, run_stage

from relsim_framework.restarting import Saved


class Scripted:
    """A simulator whose trials succeed as listed. An entrance's time is its trial's number."""

    max_trials_at_once = 3

    def __init__(self, script):
        self.script, self.launched = np.array(script, float), 0

    def starts(self, entrances, count):
        self.launched += count
        return np.arange(self.launched - count, self.launched)

    def run_trials(self, starts, level, roulette):
        """A trial that succeeds has the weight that the script gives it."""
        won = starts[self.script[starts] > level]
        none = np.empty((len(won), 0))
        entrances = Entrances(Saved(none, won, won), none, won, self.script[won])
        return Trials(self.script[starts], entrances, np.ones(len(starts)))


@pytest.mark.parametrize("successes", [2, 3])
@pytest.mark.parametrize("probability", [0.05, 0.6])
def test_a_stage_is_exactly_unbiased_even_when_its_budget_ends_it(successes, probability):
    """Half of the trials that would succeed are late, and roulette lets a third of those last."""
    mean, most, level = 0, 6, Level(0.5, 0.2, successes)
    chances = {1: probability / 2, 3: probability / 6, 0: 1 - probability * 2 / 3}
    for script in product(chances, repeat=most):
        stage = run_stage(Scripted(script), None, level, most.__sub__)
        mean += stage.probability * np.prod([chances[weight] for weight in script])
        assert list(stage.entrances.saved.time_h) == list(np.flatnonzero(script)[:successes])
    assert mean == pytest.approx(probability, rel=1e-12)


def test_lifetimes_have_the_survival_that_weights_and_costs_assume():
    roulette, hours = Roulette(grace_h=2, floor=0.1), np.array([0, 1, 3, 20, 500])
    lifetimes = roulette.lifetimes((np.arange(100_000) + 0.5) / 100_000)[:, None]
    assert (lifetimes >= hours).mean(axis=0) == pytest.approx(roulette.survival(hours), abs=1e-5)
    assert np.minimum(lifetimes, hours).mean() == pytest.approx(roulette.mean_hours(hours), 1e-4)


def test_roulette_is_chosen_only_where_successes_come_early():
    success = np.arange(200) < 40
    early, spread = (np.where(success, np.linspace(0, 5 * last, 200), 100) for last in (2, 100))
    assert least_effort(early, success, 1e5, roulette=True).roulette.floor < 0.2
    assert least_effort(early, success, 1e5, roulette=False).roulette == Roulette()
    assert least_effort(spread, success, 1e5, roulette=True).roulette == Roulette()


def test_a_level_lets_a_fifth_of_the_trials_pass():
    level = _best_level(np.linspace(0, 1, 1000, endpoint=False), enough=10)
    assert level[:2] == pytest.approx((0.796, 0.203), abs=1e-3)


def test_tied_trials_fall_on_one_side_of_a_level():
    highest = np.repeat([0.5, 0.7 - 1e-15, 0.7, 0.9], [60, 20, 5, 15])
    level = _best_level(highest, enough=10)
    assert 0.7 < level.stress < 0.9
    assert level.probability == 0.15


def test_no_level_rests_on_a_few_trials():
    assert _best_level(np.repeat([0.5, 0.9], [995, 5]), enough=10) is None
