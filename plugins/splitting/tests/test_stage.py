"""A single stage, and the choice of a level."""

from itertools import product

import numpy as np
import pytest
from relsim_splitting._pilot import _best_level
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

    def run_trials(self, starts, level):
        won = starts[self.script[starts] > level]
        none = np.empty((len(won), 0))
        return Trials(self.script[starts], Entrances(Saved(none, won, won), none, won))


@pytest.mark.parametrize("successes", [2, 3])
@pytest.mark.parametrize("probability", [0.05, 0.6])
def test_a_stage_is_exactly_unbiased_even_when_its_budget_ends_it(successes, probability):
    mean, most = 0, 8
    for script in product([0, 1], repeat=most):
        stage = run_stage(Scripted(script), None, Level(0.5, 0.2), successes, most.__sub__)
        mean += (
            stage.probability
            * probability ** sum(script)
            * (1 - probability) ** (most - sum(script))
        )
        assert list(stage.entrances.saved.time_h) == list(np.flatnonzero(script)[:successes])
    assert mean == pytest.approx(probability, rel=1e-12)


def test_a_level_lets_a_fifth_of_the_trials_pass():
    level = _best_level(np.linspace(0, 1, 1000, endpoint=False), enough=10)
    assert level == pytest.approx((0.796, 0.203), abs=1e-3)


def test_tied_trials_fall_on_one_side_of_a_level():
    highest = np.repeat([0.5, 0.7 - 1e-15, 0.7, 0.9], [60, 20, 5, 15])
    level = _best_level(highest, enough=10)
    assert 0.7 < level.stress < 0.9
    assert level.probability == 0.15


def test_no_level_rests_on_a_few_trials():
    assert _best_level(np.repeat([0.5, 0.9], [995, 5]), enough=10) is None
