"""The search for dangerous events."""

from itertools import combinations

import numpy as np
import pytest
from relsim_cross_entropy import find_dangerous
from scipy.stats import norm

from relsim_framework import Bus, Generator, InputError, System, load_study
from tests.validation.cross_entropy import climb

SIZES = {"A": 50, "B": 40, "C": 30, "D": 20, "E": 10, "F": 5}
LIGHT = "--set", "system.load=peak", "--set", "system.load_scale=0.6"


def search(load_mw, sizes=SIZES, *, series=None, mttf_h=9990, **choices):
    units = [
        Generator(id=name, bus="1", p_max_mw=mw, mttf_h=mttf_h, mttr_h=10)
        for name, mw in sizes.items()
    ]
    system = System(buses=[Bus(id="1", p_peak_mw=load_mw)], generators=units, series=series or {})
    return find_dangerous(load_study(system, evaluator="capacity", seed=1, **choices))


def by_cause(found):
    return {"".join(event.components): event for event in found.events}


def test_it_finds_exactly_the_minimal_sets_of_a_small_system():
    def deficit(out):
        return 82 - sum(mw for name, mw in SIZES.items() if name not in out)

    sets = ["".join(each) for size in range(7) for each in combinations(SIZES, size)]
    minimal = {s for s in sets if deficit(s) > 0 and all(deficit(set(s) - {n}) <= 0 for n in s)}
    found = search(82)
    assert set(by_cause(found)) == minimal
    for cause, event in by_cause(found).items():
        assert event.probability == pytest.approx(1e-3 ** len(cause))
        assert event.severity_mw == pytest.approx(deficit(cause))
    assert not found.warnings


def test_outages_and_a_gaussian_load_trade_off():
    found = by_cause(
        search(50, {"A": 60, "B": 30}, models=[{"name": "gaussian-load", "sigma": 0.1}])
    )
    assert set(found) == {"", "A", "B"}
    assert (found["A"].factors, found["A"].severity_mw) == ({}, 20)
    for cause, limit, chance in ("B", 1.2, 1e-3), ("", 1.8, 1):
        tail = norm.sf(limit, 1, 0.1)
        assert found[cause].factors["load"] == pytest.approx(limit, abs=1e-4)
        assert found[cause].probability == pytest.approx(chance * tail, rel=0.01)
        median = norm.isf(tail / 2, 1, 0.1)
        assert found[cause].severity_mw == pytest.approx(50 * (median - limit), abs=0.01)


def test_the_mildest_level_that_will_do_is_given():
    load = {"name": "gaussian-load", "sigma": 0.1, "distribution": "seven-step"}
    found = by_cause(search(50, {"A": 58, "B": 30}, models=[load]))
    assert found["B"].factors == {"load": pytest.approx(1.2)}
    assert found["B"].probability == pytest.approx(1e-3 * (0.061 + 0.006))


def test_a_common_cause_counts_in_the_probability():
    common = {"name": "common-mode", "components": "*", "failure_rate_per_yr": 8.76, "repair_h": 1}
    (event,) = search(10, {"A": 20, "B": 20}, models=[common]).events
    both = 1e-3 / 1.001
    assert event.probability == pytest.approx(both + (1 - both) * 1e-6)


def test_events_are_judged_at_the_hardest_hour_and_given_what_is_out():
    found = search(
        100, {"A": 60, "B": 60, "C": 60}, series={"load": [0.2, 0.9, 0.5]}, sampler={"out": "C"}
    )
    assert (found.time_h, set(by_cause(found))) == (1, {"A", "B"})


def test_a_system_that_is_short_already_has_one_event():
    (event,) = search(500).events
    assert (event.components, event.probability) == ({}, 1)


@pytest.mark.parametrize(("load_mw", "mttf_h"), [(0, 100), (10, None)])
def test_finding_nothing_is_said(load_mw, mttf_h):
    found = search(load_mw, mttf_h=mttf_h)
    assert not found.events
    assert "No loss was found" in found.warnings[0]


def test_other_models_are_refused():
    with pytest.raises(InputError, match="wind at wind is neither"):
        find_dangerous(load_study("three-node-wind"))


def test_the_rts_at_light_load(relsim):
    events = relsim("dangerous", "rts79", *LIGHT, "--seed", 1, "--json").json["events"][:20]
    doubles = {
        bus: set(e["components"]) for e in events if len(e["components"]) == 2 for bus in e["buses"]
    }
    assert doubles == {
        "4": {"L4", "L8"},
        "5": {"L3", "L9"},
        "6": {"L5", "L10"},
        "14": {"L19", "L23"},
    }
    assert events[4]["probability"] == pytest.approx(0.12**2 * 0.08 * 0.05**3)


def test_the_table(relsim):
    lines = relsim(
        "dangerous", "four-bus", "--by-severity", "--top", 2, "--seed", 1
    ).out.splitlines()
    assert lines[4].split()[:3] == ["2", "+", "3"]
    assert lines[-1].startswith("2 of 3 minimal events")


def test_on_ieee30_the_laws_close_in_on_the_limit():
    found = find_dangerous(load_study("ieee30", seed=1))
    (event,) = found.events
    assert event.factors["load"] == pytest.approx(1.56682, abs=1e-4)
    assert event.probability == pytest.approx(7.21e-9, rel=0.01)
    means = [law.values[0, law.parameters.means[0]] for law in found.laws]
    assert (np.diff(means) > 0).all()
    assert found.loss_shares[0] == 0
    assert found.loss_shares[-1] > 0.5


@pytest.mark.slow
def test_successive_laws_give_falling_errors():
    errors = [row[-1] for row in climb(0.05)[1]]
    assert len(errors) >= 5
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1.2
