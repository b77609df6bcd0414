import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relsim_framework import Bus, Generator, InputError, System, run
from tests.support import assert_agrees


def pair(mttf_h, *models, sampler="sequential"):
    """Run two units, either of which can carry the load."""
    units = [Generator(id=name, bus="1", p_max_mw=1, mttf_h=mttf_h, mttr_h=50) for name in "AB"]
    return run(
        System(buses=[Bus(id="1", p_peak_mw=1)], generators=units),
        models=[{"name": "common-mode", "components": ["A", "B"], **each} for each in models],
        evaluator="capacity",
        sampler={"name": sampler, "hours": 500},
        settings={"stop.max_samples": 20_000, "output.by": []},
        cov=0,
        seed=1,
    )


def test_common_outages_add_to_independent_ones():
    cause = {"failure_rate_per_yr": 8760 / 900, "repair_h": 100}
    lolp = 1 - 0.9 * (1 - 0.2**2)
    entries = 0.9 * (2 * 0.2 * 0.8 / 200 + (1 - 0.2**2) / 900)
    result = pair(200, cause)
    assert_agrees(result["LOLP"], lolp, cov=0.02)
    assert_agrees(result["LOLF"], 500 * entries, cov=0.02)
    assert_agrees(pair(200, cause, sampler="snapshot")["LOLP"], lolp, cov=0.02)


def test_two_named_causes_can_share_components():
    cause = {"failure_rate_per_yr": 8760 / 900, "repair_h": 100}
    result = pair(None, cause | {"cause": "tower"}, cause | {"cause": "flood"})
    assert_agrees(result["LOLP"], 1 - 0.9**2, cov=0.02)


@settings(max_examples=8)
@given(st.floats(100, 300))
def test_with_no_common_failures_it_is_two_state(mttf_h):
    result = pair(mttf_h, {"failure_rate_per_yr": 0, "repair_h": 9})
    assert result.indices == pair(mttf_h).indices


def test_the_components_must_be_named():
    with pytest.raises(InputError, match="components is empty"):
        pair(200, {"components": [], "failure_rate_per_yr": 1, "repair_h": 9})
