"""Time to a given error in EENS: `subspace` beside crude sampling of the same study."""

import time

from relsim_framework import run
from tests.benchmarks.harness import Row


def precision_per_second(case, **choices):
    """Return one over the squared relative error, per CPU second: it does not depend on length."""
    began = time.process_time()
    result = run(case, seed=1, **choices)
    return result["EENS"].cov ** -2 / (time.process_time() - began)


def measure():
    run("four-bus-ageing", strategy="subspace", settings={"stop.max_samples": 1})
    for case, samples, target in ("four-bus", 10**6, 10), ("four-bus-ageing", 2 * 10**7, 100):
        crude = precision_per_second(case, settings={"stop.max_samples": samples})
        ours = precision_per_second(case, strategy="subspace")
        yield Row(f"{case}, 1 / cov^2 of EENS", ours, "crude", crude, target)
