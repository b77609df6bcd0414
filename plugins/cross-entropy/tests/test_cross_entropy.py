"""The options that only `cross-entropy` has. tests/test_learners.py covers the rest."""

import numpy as np
import pytest
from relsim_cross_entropy._strategy import CrossEntropy

from relsim_framework import Bus, Generator, InputError, Problem, System, load_study, run
from tests.support import assert_agrees


def test_the_damped_update_is_equation_5_6():
    old = Problem(load_study("four-bus", sampler="snapshot")).sampler.law
    fitted = old.moved(5.0 * old.parameters.outage)
    outage = old.parameters.outage
    new = CrossEntropy(damping=0.5).step(old, fitted).values[0]
    v, best = old.values[0, outage], fitted.values[0, outage]
    assert new[outage] == pytest.approx(v + 0.5 * (best - v) * v)
    assert new[outage] + new[np.roll(outage, -1)] == pytest.approx(1)


def test_the_damped_plain_form_finds_every_contingency_of_the_thesis():
    options = {"form": "plain", "damping": 0.5, "start_factor": {"[14]": 50, "[23]": 2000}}
    found = run("four-bus", strategy={"name": "cross-entropy", **options}, seed=1)
    assert_agrees(found["EENS"], 0.8575311, cov=0.021)


def test_a_wider_starting_law_shortens_the_climb():
    firm = Generator(id="G", bus="1", p_max_mw=160)

    def levels(**start):
        return run(
            System(buses=[Bus(id="1", p_peak_mw=100)], generators=[firm]),
            evaluator="capacity",
            models=[{"name": "gaussian-load", "sigma": 0.1}],
            strategy={"name": "cross-entropy", "form": "plain", **start},
            cov=0.2,
            seed=1,
        ).diagnostics["levels"]

    nominal, wide = levels(), levels(start_mean={"load": 1.3}, start_sigma={"load": 0.5})
    assert nominal == sorted(nominal)
    assert nominal[-1] == 1
    assert len(wide) == 1 < len(nominal)


def test_a_starting_law_for_nothing_is_refused():
    with pytest.raises(InputError, match=r"\[strategy\]: 'G99' matches nothing.*Did you mean"):
        run("rbts", strategy={"name": "cross-entropy", "start_factor": {"G99": 3}})
