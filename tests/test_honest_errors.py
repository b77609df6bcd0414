"""Intervals hold, or say that they may not: unseen losses, thin rows, and solver failures."""

import numpy as np
import pytest
from attrs import evolve, frozen
from scipy import stats

from relsim_framework import (
    Branch,
    Bus,
    Estimate,
    EvaluatorPlugin,
    Generator,
    Outcome,
    Result,
    RunError,
    System,
    Tally,
    load_study,
    run,
)
from relsim_framework._results.intervals import gamma_estimate
from relsim_framework._results.tally import Sums
from relsim_framework._simulation.estimation import indices_of
from relsim_framework.testing import small_system
from tests.probes import Probe


def spur(out):
    """1 MW is always shed behind a weak line, and 720 MW more when both units are out."""
    units = [
        Generator(id=name, bus="main", p_max_mw=900, mttf_h=60 / out - 60, mttr_h=60)
        for name in "AB"
    ]
    line = Branch(id="L", from_bus="main", to_bus="end", x_pu=0.1, rating_cont_mva=20)
    buses = [Bus(id="main", p_peak_mw=700), Bus(id="end", p_peak_mw=21)]
    return System(buses=buses, generators=units, branches=[line])


def coverage(system, exact, runs, **choices):
    study = load_study(system, cov=0.1, **choices)
    found = [run(evolve(study, seed=seed))["EDNS"].ci95 for seed in range(runs)]
    return np.mean([low <= exact <= high for low, high in found])


@pytest.mark.parametrize(
    ("out", "choices"),
    [
        (0.03, {"sampler": "snapshot"}),
        (0.03, {"sampler": {"hours": 24}}),
        (0.03, {"sampler": {"hours": 24}, "models": [{"name": "per-step", "components": "[AB]"}]}),
        (0.005, {"sampler": "snapshot"}),
    ],
)
def test_a_small_frequent_loss_does_not_hide_a_large_rare_one(out, choices):
    settings = {"output.by": []}
    assert coverage(spur(out), 1 + 720 * out**2, 30, settings=settings, **choices) >= 0.85


def test_a_run_that_is_cut_short_says_what_it_has_not_seen():
    result = run(spur(0.01), sampler="snapshot", seed=1, settings={"stop.max_samples": 120})
    assert (result["EDNS"].value, result.converged) == (pytest.approx(1), False)
    assert result.diagnostics["unseen_energy_mwh"] == pytest.approx(721e-4 * 8760)
    assert result["EDNS"].ci95[1] > 1 + 720e-4
    assert "shed more than any sample did" in result.warnings[-1]


@pytest.mark.parametrize("count", [0, 1, 3, 30, 3000])
def test_the_interval_of_a_rare_count_is_poissons(count):
    low, high = gamma_estimate(count, count, 10**9, 1.0).ci95
    assert high == pytest.approx(stats.gamma.ppf(0.975, count + 1), rel=0.01)
    assert low == pytest.approx(stats.gamma.ppf(0.025, count) if count else 0, rel=0.01, abs=0.02)


def test_a_bus_that_was_merely_not_seen_to_lose_load_is_left_open(tmp_path):
    usual = small_system()
    buses = [
        *(evolve(bus, curtailment_cost=n) for n, bus in enumerate(usual.buses)),
        Bus(id="safe", p_peak_mw=5, curtailment_cost=9),
        Bus(id="empty"),
    ]
    own = Generator(id="own", bus="safe", p_max_mw=5, mttf_h=1e9, mttr_h=1)
    system = evolve(usual, buses=buses, generators=[*usual.generators, own])
    result = run(system, seed=1, cov=0.05, out=tmp_path)
    for estimate in result.buses["safe"].values():
        assert (estimate.value, estimate.note) == (0, "not seen")
        assert estimate.ci95[1] > estimate.std_error > 0
        assert str(estimate).startswith("not seen, below ")
    assert result.buses["empty"]["EENS"].ci95 == (0, 0)
    assert result.buses["south"]["EENS"].note == ""
    assert Result.load(tmp_path) == result
    assert "not seen" in (tmp_path / "by-bus.csv").read_text()


def test_no_probability_is_above_one():
    @frozen
    class Weighted(Probe):
        def batch(self, problem, streams, size):
            weight = streams.rng("weight").uniform(0, 2, size)
            return problem.tally(problem.sampler.draw(streams, size), weight)

    results = [run(spur(1e-6), strategy=Weighted(), cov=0.05, seed=seed) for seed in range(6)]
    assert max(each["LOLP"].value for each in results) == 1
    for result in results:
        assert result["PPC"].ci95[0] < result["PPC"].ci95[1] <= 1
        assert result.buses["end"]["LOLE"].ci95[1] <= result.hours


@pytest.mark.parametrize("evaluator", ["capacity", "transport", "dc-opf"])
def test_a_figure_that_bus_order_decides_says_so(relsim, evaluator):
    flags = "run", "rts96", "--evaluator", evaluator, "--set=system.load=peak", "--cov=0.3"
    flags += "--sampler=snapshot", "--seed=1"
    marked = relsim(*flags, "--set=evaluator.sharing=priority")
    assert marked.out.count("bus order breaks ties; evaluator.sharing") == 2  # areas and buses
    assert "bus order" not in relsim(*flags, "--set=evaluator.sharing=proportional").out


@frozen
class Failing(EvaluatorPlugin):
    """Sheds the deficit, but gives up when at least so many components are out."""

    order: int

    def build(self, system):
        order = self.order

        class Built:
            def evaluate(self, states):
                load, failed = system.load_mw(states), (states.values == 0).sum(axis=1) >= order
                served = np.minimum(1, system.capacity_mw(states).sum(axis=1) / load.sum(axis=1))
                shed = load * (1 - served * ~failed)[:, None]
                return Outcome(shed, failed=failed, cause="it ran out of patience")

        return Built()


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_failures_are_reported_with_their_cause_and_share(sampler):
    choices = {"sampler": sampler, "seed": 1, "cov": 0.03}
    many = run(small_system(), evaluator=Failing(2), **choices)
    pairs = [
        row["EENS"].value for name, row in many.breakdowns["contingency"].items() if " " in name
    ]
    share = many.diagnostics["solver_failure_share"]["EENS"]
    assert share == pytest.approx(sum(pairs) / many["EENS"].value)
    assert (many.converged, "it ran out of patience" in many.warnings[-1]) == (False, True)
    few = run(small_system(), evaluator=Failing(4), **choices | {"cov": 0.015})
    assert (few.diagnostics["solver_failures"] > 0, few.converged) == (True, True)


def test_a_run_in_which_every_solve_fails_stops_at_once():
    with pytest.raises(RunError, match=r"every one of the first \d\d states \(it ran out of"):
        run(small_system(), evaluator=Failing(0), sampler="snapshot")


@pytest.mark.parametrize(
    ("estimate", "shown"),
    [
        (Estimate(2e-13, 0.0046, (0, 0.017), "h"), "below 0.017 h"),
        (Estimate(2e-13, 0.0046, (-0.009, 0.009), "h"), "0.0000 ± 0.0046 h"),
        (Estimate(5e-10, 1.2e-9, (0, 4e-9)), "0.5e-9 ± 1.2e-9"),
    ],
)
def test_a_value_far_below_its_error_is_shown_to_the_digits_of_the_error(estimate, shown):
    assert str(estimate) == shown


def test_intervals_hold_when_a_run_stops_on_a_few_skewed_batches():
    runs, count = np.random.default_rng(0).gamma(2, 0.5, (6000, 200)), np.arange(1, 201)
    covered = []
    for batches in runs:
        total, squares = np.cumsum(batches), np.cumsum(batches**2)
        cov = np.sqrt((count * squares / total**2 - 1).clip(0) / np.maximum(count - 1, 1))
        last = np.argmax((count >= 20) & (cov <= 0.13))
        sums = Sums(("EENS",), np.zeros(1, int), total[last, None, None], squares[last, None, None])
        tally = Tally(
            samples=1000 * (last + 1),
            units=last + 1,
            sums={"system": sums},
            counts={"_sum EENS": 1000 * total[last]},
            peaks={"EENS": 1.0},
        )
        low, high = indices_of(tally, {})["EENS"].ci95
        covered.append(low <= 1 <= high)
    assert 0.94 < np.mean(covered) < 0.975
