import numpy as np
import pytest
from attrs import evolve
from relsim_planning import diff, upgrades
from relsim_planning._variants import always_available

from relsim_framework import Branch, Storage, load_study
from tests.outage_table import Table
from tests.support import assert_agrees
from tests.towns import town, two_towns, two_towns_eens


@pytest.mark.parametrize(
    ("sampler", "strategy"),
    [
        ("sequential", "outage-table"),
        ("sequential", "crude"),
        ("sequential", "anchored"),
        ("snapshot", "cross-entropy"),
        ("sequential", "cross-entropy"),
    ],
)
def test_every_units_gain_on_the_rts(sampler, strategy):
    choices = {"sampler": sampler, "strategy": strategy}
    study = load_study("rts79", evaluator="capacity", seed=1, cov=0.03, **choices)
    found, whole = upgrades(study), Table(study.system)
    assert (found.converged, len(found.components), found.branches) == (True, 32, {})
    assert set(list(found.components)[:3]) == {"G23", "G24", "G33"}
    for name, row in found.components.items():
        perfect = Table(study.system, perfect=[name])
        for index in "LOLE", "EENS":
            gain, truth = row[index], whole.index(index) - perfect.index(index)
            assert (
                gain.std_error <= 1.25 * found.indices[index].std_error < 0.07 * whole.index(index)
            )
            half = 2 * max(np.abs(np.subtract(gain.ci95, gain.value)))
            assert abs(gain.value - truth) <= half + 1e-6, (name, index)


def with_a_line(study):
    line = Branch(id="tie", from_bus="A", to_bus="B", x_pu=0.1, rating_cont_mva=20)
    return evolve(study, system=evolve(study.system, links=(), branches=[line]))


@pytest.mark.parametrize(
    ("evaluator", "strategy"),
    [
        ("transport", "crude"),
        ("dc-opf", "crude"),
        ("transport", "enumeration"),
        ("dc-opf", "anchored"),
    ],
)
def test_the_gain_for_each_mw_of_rating(evaluator, strategy):
    study = two_towns(evaluator=evaluator, strategy=strategy, cov=0.04)
    found = upgrades(with_a_line(study) if evaluator == "dc-opf" else study)
    truth = two_towns_eens()[0] - two_towns_eens(21)[0]
    assert_agrees(found.branches["tie"]["EENS"], truth, cov=0.06, uncertainty=1e-6)
    perfect = two_towns_eens()[0] - two_towns_eens(out=[0.1, 0.1, 0])[0]
    assert_agrees(found.components["G30"]["EENS"], perfect, cov=0.06)


@pytest.mark.parametrize("strategy", ["crude", "anchored"])
def test_with_storage_whole_histories_are_evaluated_again(strategy):
    store = Storage(
        id="S", bus="B", charge_mw=5, discharge_mw=20, energy_mwh=150, mttf_h=200, mttr_h=20
    )
    study = two_towns([store], strategy=strategy, cov=0.03)
    found = upgrades(study)
    wider = {"system.changed": {"tie": {"forward_mw": 20.2, "backward_mw": 20.2}}}
    others = {
        name: always_available(study, c)
        for c in study.system.components
        if (name := c.id) in ("G60", "S")
    }
    pairs = [(found.components[name]["EENS"], diff(b, study)["EENS"]) for name, b in others.items()]
    change = diff(two_towns([store], settings=wider), two_towns([store], cov=0.03))["EENS"]
    for ours, theirs in [*pairs, (found.branches["tie"]["EENS"], change.scaled(5))]:
        assert_agrees(ours, theirs.value, cov=0.15, uncertainty=theirs.std_error)


def test_days_and_events_are_counted_anew():
    study = town(cov=0.03, settings={"stop.index": "LOLE_DAYS"})
    found = upgrades(study).components["G60"]
    change = diff(always_available(study, study.system.generators[0]), study)
    for index in "LOLE_DAYS", "LOLF", "PPC":
        assert_agrees(
            found[index], change[index].value, cov=0.1, uncertainty=change[index].std_error
        )


def test_a_unit_that_was_never_seen_out_is_not_called_worthless():
    unit = {"id": "new", "bus": "A", "p_max_mw": 10, "mttf_h": 1e9, "mttr_h": 1}
    found = upgrades(town(cov=0.1, settings={"system.added_generators": [unit]}))
    gain = found.components["new"]["EENS"]
    assert (gain.value, gain.note, gain.ci95[0]) == (0, "not seen", 0)
    assert gain.ci95[1] > 0
    assert found.to_pandas().loc[("always available", "new", "EENS"), "ci95_high"] == gain.ci95[1]
