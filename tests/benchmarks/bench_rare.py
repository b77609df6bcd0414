"""The rare-event strategies beside crude sampling of the same study, learning included."""

import time

import numpy as np
from attrs import evolve

from relsim_framework import load_study, run
from tests.benchmarks.harness import Row

SEEDS = range(5)
NEXT_HOUR = {"system.load": "peak", "sampler.start": "in-service", "sampler.hours": 1}
RARE = [
    ("rts79", "dc-opf", 1.0, 0.01),
    ("rts79", "capacity", 0.5, 0.01),
    ("rts96", "capacity", 0.7, 0.01),
    ("rts79", "dc-opf", 0.6, 0.02),
]


def precision_per_second(case, seeds=(1,), **choices):
    """Return one over the squared relative error of EENS, per CPU second."""
    study, began = load_study(case, **choices), time.process_time()
    precision = sum(run(evolve(study, seed=seed))["EENS"].cov ** -2 for seed in seeds)
    return precision / (time.process_time() - began)


def evaluations(case, evaluator, scale, cov, strategy):
    settings = {"system.load": "peak", "system.load_scale": scale, "stop.index": "LOLP"}
    choices = {"evaluator": evaluator, "strategy": strategy, "settings": settings, "cov": cov}
    counts = [run(case, seed=seed, **choices).evaluations for seed in SEEDS]
    return (
        f"{strategy}, {case} at {scale:.0%} of peak, {evaluator}, to {cov:.1%}: "
        f"{np.mean(counts):,.0f} evaluations, at most {max(counts):,}"
    )


def measure():
    for study in RARE:
        yield from (evaluations(*study, strategy) for strategy in ("cross-entropy", "gp-vm"))
    yield evaluations("rts79", "dc-opf", 1.0, 0.001, "multilevel")

    run("rts79", strategy="tssis", settings=NEXT_HOUR, cov=0.1)
    crude = precision_per_second("rts79", settings=NEXT_HOUR | {"stop.max_samples": 6 * 10**7})
    for cov in 0.02, 0.01:
        ours = precision_per_second("rts79", SEEDS, strategy="tssis", settings=NEXT_HOUR, cov=cov)
        yield Row(f"tssis, RTS-79 over an hour to {cov:.0%}, 1 / cov^2", ours, "crude", crude, 1000)

    run("four-bus-ageing", strategy="subspace", settings={"stop.max_samples": 1})
    for case, samples, target in ("four-bus", 10**6, 10), ("four-bus-ageing", 2 * 10**7, 100):
        crude = precision_per_second(case, settings={"stop.max_samples": samples})
        ours = precision_per_second(case, strategy="subspace")
        yield Row(f"subspace, {case}, 1 / cov^2", ours, "crude", crude, target)
