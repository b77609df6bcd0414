"""Wadman, Crommelin and Frank's Tables 2 to 4: `python -m tests.validation.splitting [2|3|4]...`"""

import sys

import numpy as np
from attrs import frozen
from relsim_splitting._pilot import Pilot
from relsim_splitting._simulator import TrialSimulator
from relsim_splitting._stage import run_stages

from relsim_framework import (
    EvaluatorPlugin,
    Graded,
    Outcome,
    Problem,
    States,
    Streams,
    load_study,
    run,
)
from tests.wind_quadrature import band_indices, three_node_band

CASE = "three-node-wind"
STEPS = {"1 hour": (1.0, 200), "6 minutes": (0.1, 50), "1 minute": (1 / 60, 20)}
"""The length of a step, and the number of runs."""


@frozen(kw_only=True)
class Tabulated(EvaluatorPlugin):
    """The stress of `ac-pf`, looked up by the wind, which is this case's only variable."""

    provides = (Graded,)
    importance: str

    def build(self, system):
        values = np.ones((400_001, system.columns.width))
        values[:, 1] = np.linspace(-1, 3, len(values))
        flow = Problem(load_study(CASE, settings={"evaluator.importance": self.importance}))
        return _Table(flow.evaluate(States.of(values), stress=True).stress)


@frozen
class _Table:
    stress: np.ndarray

    def grade(self, states):
        place = ((states.values[:, 1] + 1) * 1e5 + 0.5).astype(np.int64)
        return Outcome(np.zeros((len(states), 3)), self.stress.take(place, mode="clip"))


def table_2(currents=(14.9, 16.0)):
    for current in currents:
        settings = {"system.rating_scale": current / 14.9, "strategy.successes": 100}
        result = run(CASE, strategy="splitting", settings=settings, cov=0.05, seed=1)
        exact, found = band_indices(*three_node_band(current), 168, 0.1), result.diagnostics
        print(f"\nLimit {current} pu: {found['batches']} runs of {len(found['levels'])} stages")
        for index, value in exact.items():
            errors = f"SRE {found['sre'][index]:.3f}, bound {found['sre_bound'][index]:.3f}"
            print(f"{index:5} {result.indices[index]!s:32} exact {value:.4g}, {errors}")
        paths, flows = (each / found["batches"] for each in (result.samples, result.evaluations))
        trials = paths - 3 * found["successes"]
        print(f"A run: {trials:.0f} trials, {paths:.0f} paths in all, {flows:.3g} power flows")
        for name in "sre_bound", "sre":
            crude = (1 - exact["PPC"]) / exact["PPC"] / found[name]["PPC"]
            gains = crude / trials, crude / paths, crude * 1680 / flows
            print(
                "Gain by {}: {:.0f} in trials, {:.0f} in paths, {:.0f} in flows".format(
                    name, *gains
                )
            )


def squared_errors(importance):
    print(f"\nImportance function '{importance}': one run's SRE of PPC, with its standard error")
    for name, (step_h, runs) in STEPS.items():
        evaluator, settings = Tabulated(importance=importance), {"sampler.step_hours": step_h}
        problem = Problem(load_study(CASE, evaluator=evaluator, settings=settings))
        simulator = TrialSimulator(problem, Streams(1))
        pilot = Pilot(simulator, successes=100, budget=10**8)
        pilot.run(())
        exact, cells = band_indices(*three_node_band(), 168, step_h)["PPC"], []
        for successes in 40, 100:
            found = np.array(
                [
                    np.prod(
                        [
                            stage.probability
                            for stage in run_stages(simulator, pilot.staged(successes))
                        ]
                    )
                    for _ in range(runs)
                ]
            )
            squares, bound = (
                (found / exact - 1) ** 2,
                (1 + 1 / (successes - 2)) ** len(pilot.levels) - 1,
            )
            cells.append(
                f"r = {successes}: {squares.mean():.3f} ± {squares.std() / runs**0.5:.3f} "
                f"(bound {bound:.3f}, mean/exact {found.mean() / exact:.2f})"
            )
        print(f"{name:10} {len(pilot.levels)} stages  " + "   ".join(cells), flush=True)


if __name__ == "__main__":
    tables = {
        "2": table_2,
        "3": lambda: squared_errors("midpoint"),
        "4": lambda: squared_errors("limit"),
    }
    for number in sys.argv[1:] or tables:
        tables[number]()
