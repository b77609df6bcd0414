"""Every strategy, sampler and evaluator together: the exact answer, or a reasoned refusal."""

from functools import cache
from itertools import product

import pytest

from relsim_framework import InputError, Registry, load_study, run
from relsim_framework._plugins.compatibility import combinations
from relsim_framework.testing import small_system
from relsim_framework.testing._joint_chain import JointChain
from relsim_framework.testing._scenarios import plain
from tests.support import assert_agrees

REGISTRY, SYSTEM = Registry.installed(), small_system()
SMALLER = {"resampled": {"sampler.pool": 500, "sampler.resamples": 200}}
LISTED = {(c["strategy"], c["sampler"]): c["evaluators"] for c in combinations(REGISTRY)}


@cache
def exact(evaluator):
    built = REGISTRY.get("evaluator", evaluator)().build(SYSTEM)
    every = JointChain(*plain(SYSTEM)[1:]).indices(built)
    indices = {index: every[index] for index in ("LOLE", "EENS")}
    # Memory changes how much a state sheds, so that a sum over states gives only the time in loss.
    return {"LOLE": indices["LOLE"]} if getattr(built, "has_memory", False) else indices


def every_combination():
    for chosen in product(*map(REGISTRY.of_kind, ("strategy", "sampler", "evaluator"))):
        strategy, sampler, evaluator = chosen
        long = sampler in SMALLER and evaluator in LISTED[strategy, sampler][1:]
        yield pytest.param(*chosen, marks=[pytest.mark.slow] if long else [])


@pytest.mark.parametrize(("strategy", "sampler", "evaluator"), list(every_combination()))
def test_a_combination_is_right_or_refused(strategy, sampler, evaluator):
    chosen = {
        "strategy": strategy,
        "sampler": sampler,
        "evaluator": evaluator,
        "registry": REGISTRY,
    }
    if evaluator not in LISTED[strategy, sampler]:
        with pytest.raises(InputError, match=r"needs .* These would fit: --"):
            load_study(SYSTEM, **chosen)
        return
    settings = {"stop.max_seconds": 60, "output.by": [], **SMALLER.get(sampler, {})}
    try:
        result = run(SYSTEM, cov=0.03, seed=1, settings=settings, **chosen)
    except InputError as refusal:
        if "memory" in str(refusal) and "EENS" not in exact(evaluator):
            return
        raise
    for index, value in exact(evaluator).items():
        if result.samples:
            assert_agrees(result[index], value, cov=0.05 if index == "EENS" else 0.1)
        else:
            assert result[index].value == pytest.approx(value, rel=1e-5)
