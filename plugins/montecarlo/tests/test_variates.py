import numpy as np
import pytest
from numba import njit
from relsim_montecarlo._markov.variates import GOLDEN, exponential, quick_exponential
from scipy import stats


@pytest.mark.parametrize("variate", [exponential, quick_exponential])
def test_exponentials_follow_their_law_into_the_tail_and_are_uncorrelated(variate):
    @njit
    def draw(count):
        return np.array([variate(np.uint64(number) * GOLDEN) for number in range(count)])

    drawn = draw(8_000_000)
    edges = np.append(np.linspace(0, 12, 601), np.inf)
    expected = -np.diff(np.exp(-edges)) * len(drawn)
    assert stats.chisquare(np.histogram(drawn, edges)[0], expected).pvalue > 1e-3
    assert drawn.min() > 0
    assert abs(drawn.mean() - 1) < 4 / len(drawn) ** 0.5
    assert abs(np.corrcoef(drawn[1:], drawn[:-1])[0, 1]) < 4 / len(drawn) ** 0.5
