import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relsim_framework import Bus, Generator, InputError, System, run
from tests.support import assert_agrees


def outcome(*models, mttf_h=None, units="A", sampler="sequential", samples=4):
    """Run 100 h of a system that needs all its units."""
    each = [Generator(id=name, bus="1", p_max_mw=1, mttf_h=mttf_h, mttr_h=10) for name in units]
    return run(
        System(buses=[Bus(id="1", p_peak_mw=len(units))], generators=each),
        models=[{"name": "maintenance", "components": list(units), **model} for model in models],
        evaluator="capacity",
        sampler={"name": sampler, "hours": 100},
        settings={"stop.max_samples": samples, "output.by": []},
        cov=0,
        seed=1,
    )


WINDOWS = st.lists(st.tuples(st.integers(0, 120), st.integers(0, 30)), min_size=1, max_size=4)


@given(WINDOWS, st.sampled_from([None, 30, 45]))
def test_windows_may_overlap_touch_and_repeat(windows, every_h):
    starts, durations = zip(*windows, strict=True)
    result = outcome({"start_h": starts, "duration_h": durations, "every_h": every_h})
    shifts = range(0, 100, every_h or 100)
    out = {a + shift + h for a, length in windows for shift in shifts for h in range(length)}
    out &= set(range(100))
    assert result["LOLE"].value == pytest.approx(len(out))
    assert result["LOLF"].value == sum(hour > 0 and hour - 1 not in out for hour in out)


def test_staggered_deratings():
    window = {"start_h": 10, "duration_h": 20, "stagger_h": 15, "capacity_pu": 0.75}
    result = outcome(window, units="ABC")
    assert (result["LOLE"].value, result["EENS"].value) == pytest.approx((50, 15))


@pytest.mark.parametrize("sampler", ["sequential", "snapshot"])
def test_failures_go_on_around_the_windows(sampler):
    windows = {"start_h": 5, "duration_h": 10, "every_h": 50}, {"start_h": 30, "duration_h": 10}
    result = outcome(*windows, mttf_h=40, sampler=sampler, samples=20_000)
    assert_agrees(result["LOLE"], 30 + 70 * 0.2, cov=0.01)


@settings(max_examples=8)
@given(st.floats(20, 200), st.sampled_from([(50, 0), (100, 20)]))
def test_with_no_window_in_the_horizon_it_is_two_state(mttf_h, window):
    planned = outcome({"start_h": window[0], "duration_h": window[1]}, mttf_h=mttf_h, samples=200)
    assert planned.indices == outcome(mttf_h=mttf_h, samples=200).indices


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"start_h": [1, 2, 3], "duration_h": [1, 2]}, "3 windows"),
        ({"start_h": 1, "duration_h": 9, "every_h": 8}, "never return"),
        ({"start_h": 1, "duration_h": 1e-9, "every_h": 1e-8}, "over 100,000 windows"),
    ],
)
def test_bad_windows_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        outcome(model)
