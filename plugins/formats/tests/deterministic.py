"""Runs a system in which nothing fails."""

from relsim_framework import run


def unserved_mwh(system, evaluator="dc-opf", **settings):
    settings = {"stop.max_samples": 2, **settings}
    result = run(system, evaluator=evaluator, cov=0, seed=1, workers=1, settings=settings)
    return result["EENS"].value
