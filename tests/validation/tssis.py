"""Repeats the experiments of Wang, Guo and Wu: `python -m tests.validation.tssis [PART]...`.

The parts are `settings` (Tables I to III), `rbts` (Table III), `rts` (IV) and `gaussian` (V).
"""

import sys

import numpy as np
from attrs import evolve, frozen

from relsim_framework import EvaluatorPlugin, InputError, Problem, load_study, run

NEXT_HOUR = {"system.load": "peak", "sampler.start": "in-service", "sampler.hours": 1}
INDICES = "EENS", "LOLE", "LOLF"
REPLICAS = 20


@frozen
class Remembering(EvaluatorPlugin):
    """Hands every run the same evaluator, so that each state is solved once."""

    built: object

    def build(self, system):
        return self.built


def study_of(case, scale=1.0, evaluator="ac-opf", **choices):
    settings = NEXT_HOUR | {"system.load_scale": scale}
    study = load_study(case, evaluator=evaluator, strategy="tssis", settings=settings, **choices)
    return evolve(study, evaluator=Remembering(Problem(study).evaluator))


def solved(study, name, cov, seed=1, most=None, **options):
    strategy = study.registry.get("strategy", name)(**options)
    stop = evolve(study.stop, cov=cov, max_samples=most)
    return run(evolve(study, strategy=strategy, stop=stop, seed=seed))


def show(label, result):
    def cell(estimate):
        low, high = estimate.ci95
        return (
            f"{estimate.value:.3e} ({estimate.cov:.1%})"
            if result.samples
            else f"{low:.4e} to {high:.4e}"
        )

    gain = result.diagnostics.get("efficiency_gain")
    print(label, *(cell(result[i]) for i in INDICES), f"{gain:,.0f}" if gain else "", sep=" | ")
    if not result.samples:
        largest = list(result.breakdowns["contingency"].items())[:3]
        print("   ", {name: [f"{e.value:.3g}" for e in row.values()] for name, row in largest})
    sys.stdout.flush()


def replicate(study, exact, **options):
    found, paths = [], []
    for seed in range(REPLICAS):
        try:
            result = solved(study, "tssis", 0.05, seed, 50_000, **options)
        except InputError:
            continue
        if result.converged:
            found.append(result["EENS"])
            learning = (
                result.diagnostics.get(k, 0) for k in ("second_stage_paths", "pilot_samples")
            )
            paths.append(result.samples + sum(learning))
    summary = []
    if found:
        covered = np.mean([each.ci95[0] <= exact <= each.ci95[1] for each in found])
        mean = np.mean([each.value for each in found]) / exact
        summary = [f"{mean:.2f}", f"{covered:.0%}", f"{np.median(paths):,.0f}"]
    print(options, f"{len(found)} of {REPLICAS}", *summary, sep=" | ", flush=True)


def settings():
    paper = {"form": "plain", "floor": 1e-6, "max_evaluations": 100_000}
    study = study_of("rbts-reinforced")
    exact = solved(study, "enumeration", 1e-3)["EENS"].value
    for n1 in 100, 500, 1000, 3000:
        replicate(study, exact, **paper, n1=n1, n2=1000)
    for n2 in 100, 200, 500:
        replicate(study, exact, **paper, n1=10_000, n2=n2)
    for n in range(5):
        replicate(study, exact, **paper, n1=1260, n2=420, n=n)
    replicate(study, exact, n1=100, n2=100)
    replicate(study, exact)


def rbts():
    for scale in 1.0, 0.9, 0.8:
        study = study_of("rbts-reinforced", scale)
        show(f"{scale:.0%} enumeration", solved(study, "enumeration", 0.01))
        show(f"{scale:.0%} tssis", solved(study, "tssis", 0.02))


def rts():
    study = study_of("rts79")
    show("enumeration", solved(study, "enumeration", 0.02))
    for cost in "energy", "duration", "count":
        show(cost, solved(study, "tssis", 0.02, cost=cost))
    show("dc-opf", solved(study_of("rts79", evaluator="dc-opf"), "tssis", 0.02))


def gaussian():
    loads = {"name": "gaussian-load", "sigma": 0.05, "independent": True}
    show("gaussian", solved(study_of("rts79", models=[loads]), "tssis", 0.02))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (settings, rbts, rts, gaussian)}
    for name in sys.argv[1:] or parts:
        parts[name]()
