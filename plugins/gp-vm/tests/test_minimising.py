"""The optimum, against the paper's program 6 solved as a true geometric program."""

import itertools

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_gp_vm._strategy import GpVm
from relsim_montecarlo.weighting import Evidence, Fit

from relsim_framework import Problem, Streams, load_study
from relsim_framework.tilting import Law, Parameter


def two_state(outages):
    return Law.of(
        (
            Parameter(f"G{n}", name, "probability", (n,), down, bool(down)),
            down * u + (1 - down) * (1 - u),
        )
        for n, u in enumerate(outages)
        for down, name in enumerate(["in service", "out"])
    )


def likelihood(outages, down):
    return np.where(down, outages, 1 - outages).prod(axis=1)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([1.0, 1e-3]), st.booleans())
def test_the_optimum_is_the_geometric_programs_and_beats_cross_entropy(seed, size, floor, energy):
    rng = np.random.default_rng(seed)
    nominal, source = 10 ** rng.uniform(-3, -0.7, size), rng.uniform(0.2, 0.6, size)
    sizes_mw = rng.uniform(1, 10, size)
    down = rng.random((200, size)) < source
    down = np.vstack([down, np.ones(size, bool)])
    shed = down @ sizes_mw - 0.4 * sizes_mw.sum()
    down, cost = down[shed > 0], shed[shed > 0] ** energy
    ratio = likelihood(nominal, down) / likelihood(source, down)

    law, statistics = (
        two_state(nominal),
        np.stack([~down, down], axis=2).reshape(len(down), -1) * 1.0,
    )
    evidence = Evidence.of(law, statistics, np.log(ratio / 200), cost)
    entropic = law.fitted(*evidence.totals(evidence.importance[:, None])).floored(law, floor)
    fit = Fit(entropic, np.ones(law.values.shape, bool), evidence, law)
    ours = GpVm(form="plain", floor=floor).last(fit).values[0, 1::2]

    constants = ratio * cost**2 * likelihood(nominal, down)
    constants /= constants @ (1 / likelihood(ours, down))
    v, t = cvxpy.Variable(size, pos=True), cvxpy.Variable(size, pos=True)
    terms = [
        constants[rows].sum() / cvxpy.prod([v[j] if out else t[j] for j, out in enumerate(state)])
        for state in itertools.product([False, True], repeat=size)
        if (rows := (down == state).all(axis=1)).any()
    ]
    limits = [v + t <= 1, v >= floor * nominal, t >= min(floor, 0.01) * (1 - nominal)]
    least = cvxpy.Problem(cvxpy.Minimize(sum(terms[1:], terms[0])), limits).solve(gp=True)

    assert least == pytest.approx(1, rel=1e-4)
    assert ours == pytest.approx(v.value, abs=5e-3)
    assert constants @ (1 / likelihood(entropic.values[0, 1::2], down)) >= 1 - 1e-9


@pytest.mark.parametrize("form", ["safe", "plain"])
@pytest.mark.parametrize(
    "sampler", ["snapshot", {"name": "sequential", "hours": 4, "start": "in-service"}]
)
def test_it_lowers_the_pilots_variance_on_mixtures_rates_and_gaussians(form, sampler, monkeypatch):
    moments, last = [], GpVm.last

    def recorded(self, fit):
        law = last(self, fit)
        moments.extend(fit.evidence.second_moment(each)[0] for each in (fit.law, law))
        return law

    monkeypatch.setattr(GpVm, "last", recorded)
    study = load_study(
        "rbts-reinforced",
        sampler=sampler,
        strategy={"name": "gp-vm", "form": form},
        models=[{"name": "gaussian-load", "sigma": 0.03}],
        settings={"system.load": "peak", "system.load_scale": 0.9},
    )
    study.strategy.learn(Problem(study), Streams(1))
    assert moments[1] < moments[0] - 0.005
