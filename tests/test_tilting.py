"""The tiltable laws, against likelihoods written out term by term."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm

from relsim_framework.tilting import Law, Parameter

LIMITS = (0.8, 1.5)
NOMINAL = Law.of(
    [
        (Parameter("unit", "up", "probability", (0,)), 0.9),
        (Parameter("unit", "half", "probability", (0,), 0.5, outage=True), 0.07),
        (Parameter("unit", "out", "probability", (0,), 1.0, outage=True), 0.03),
        (Parameter("line", "failures", "rate", (1,), 1.0, outage=True), 0.01),
        (Parameter("line", "repairs", "rate", (1,)), 0.2),
        (Parameter("load", "mean", "mean", (2,), 1.0, limits=LIMITS), 1.0),
        (Parameter("load", "sigma", "sigma", (2,), limits=LIMITS), 0.2),
    ]
)
steps = st.lists(st.floats(-1, 1), min_size=7, max_size=7).map(np.array)


def statistics(category, failures, repairs, load, up_h, down_h):
    return np.array([*np.eye(3)[category], failures, repairs, load, load**2, up_h, down_h])


SAMPLES = [(0, 1, 0, 1.1, 4.0, 6.0), (2, 2, 2, 1.4, 9.0, 1.0), (1, 0, 0, 0.9, 10.0, 0.0)]
STATISTICS = np.array([statistics(*sample) for sample in SAMPLES])


def likelihood(law, category, failures, repairs, load, up_h, down_h):
    *chances, failure, repair, mean, sigma = law.values[0]
    path = failure**failures * repair**repairs * np.exp(-failure * up_h - repair * down_h)
    ends = (np.array(LIMITS) - mean) / sigma
    return chances[category] * path * truncnorm.pdf(load, *ends, mean, sigma)


@given(steps, steps, st.floats(0.01, 0.99))
def test_a_mixture_has_the_likelihood_of_its_parts(first, second, share):
    one, other = NOMINAL.moved(first), NOMINAL.moved(second)
    mixture = Law.mixture([one, other], [share, 1 - share])
    expected = [share * likelihood(one, *s) + (1 - share) * likelihood(other, *s) for s in SAMPLES]
    assert np.exp(mixture.log_likelihood(STATISTICS)) == pytest.approx(expected, rel=1e-8, abs=0)


@given(steps)
def test_the_score_is_the_slope_of_the_log_likelihood(step):
    law, weight = NOMINAL.moved(step), np.array([0.5, 2.0, 1.0])
    slopes = [
        weight @ law.moved(nudge).log_ratio(law.moved(-nudge), STATISTICS) / 2e-6
        for nudge in 1e-6 * np.eye(7)
    ]
    assert law.score(weight @ STATISTICS, weight.sum())[0] == pytest.approx(slopes, 1e-5, 1e-5)


def test_a_fit_is_the_weighted_frequency_and_keeps_what_it_has_no_data_on():
    weight = np.array([1.0, 3.0, 0.0])
    fitted = NOMINAL.fitted(weight @ STATISTICS, weight.sum()).values[0]
    assert fitted == pytest.approx([0.25, 0, 0.75, 7 / 31, 6 / 9, 1.325, 0.3 * 3**0.5 / 4])
    never_down = NOMINAL.fitted(STATISTICS[2], 1.0).values[0]
    assert never_down[[4, 6]].tolist() == [0.2, 0.2]


@given(steps)
def test_the_floor_keeps_outages_spreads_and_support(step):
    law = NOMINAL.moved(60 * step).floored(NOMINAL)
    values, nominal = law.values[0], NOMINAL.values[0]
    assert values[:3].sum() == pytest.approx(1)
    assert (values[[1, 2, 3, 6]] >= nominal[[1, 2, 3, 6]]).all()
    assert (values[[0, 4]] >= 0.01 * nominal[[0, 4]]).all()
    assert law.floored(NOMINAL).values == pytest.approx(law.values)


def test_a_description_names_only_what_changed():
    (part,) = NOMINAL.moved(np.log([1, 1, 1, 10, 1, 1, 1])).describe(NOMINAL)
    assert part["tilts"] == {"line": {"failures per year": {"nominal": 87.6, "tilted": 876.0}}}
