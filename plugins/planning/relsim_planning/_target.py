"""The load, or the firm capacity, at which an index meets a standard."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Chronological,
    Estimate,
    InputError,
    Streams,
    Study,
    suggest,
)
from relsim_planning import _variants
from relsim_planning._findings import Finding, shared_fields
from relsim_planning._pairing.indices import UNITS, Cell, factor_on_basis
from relsim_planning._pairing.runs import Runs, Watcher, bare, index_of
from relsim_planning._pairing.transfer import Transfer
from relsim_planning._search.exact import ExactSearch
from relsim_planning._search.goal import Goal, Root
from relsim_planning._search.sampled import NEAR, SampledSearch

_STEP = 0.03
"""The first step of the search, as a share of the peak load."""
_SCOUTS = {True: 64, False: 8192}
"""How many paths, or snapshots, look for a load at which loss of load is common."""


@frozen(kw_only=True)
class Target(Finding):
    """Where a system meets a standard."""

    command: str = "target"
    index: str
    value: float
    """The standard."""
    vary: Literal["load", "firm"]
    found: Estimate
    """The `load_scale`; or the firm MW to add, which is negative if some may be removed."""
    margin_mw: Estimate
    """The growth in peak load, or the loss of firm capacity, that the system can bear."""
    verdict: Literal["met", "not met", "too close to tell"]
    """On the system as it is."""
    peak_load_mw: Estimate
    reserve_margin: Estimate
    """The rated power of all generators and stores, over the peak load, less one."""
    at: Mapping[str, float]
    """Each bus's share of the firm capacity."""
    curve: tuple[tuple[float, Estimate], ...]
    """The index at values that were tried, in the unit of `found`."""


def target(
    study: Study,
    index: str,
    value: float,
    *,
    vary: Literal["load", "firm"] = "load",
    at: str | Sequence[str] = (),
    workers: int | None = None,
    progress: Watcher | None = None,
) -> Target:
    """Return the `load_scale`, or the firm MW to add, at which `index` equals `value`.

    Firm capacity is shared by peak load among the buses `at`, by default all.
    """
    if vary not in ("load", "firm"):
        raise InputError(f"vary must be 'load' or 'firm', not {vary!r}.")
    if at and vary == "load":
        raise InputError("--at places firm capacity, so it needs --vary firm.")
    index = checked_index(study, index, value)
    system, scale = study.system, study.source["system"]["load_scale"]
    shares = _variants.load_shares(system, _variants.many(at) or ["*"]) if vary == "firm" else {}
    with Runs.of(bare(study, index), workers, progress) as runs:
        peak_mw = _peak_mw(study)
        root = firm_root(runs, value, shares) if shares else load_root(runs, value)
    factor, offset = (-1.0, 0.0) if shares else (scale / peak_mw, scale)
    margin, kinds = root.estimate("MW"), (system.generators, system.storages)
    rated_mw = sum(_variants.nameplate_mw(system, each) for kind in kinds for each in kind)

    def peak_at(mw: float) -> float:
        return peak_mw if shares else _peak_mw(_variants.with_load_scale(study, 1 + mw / peak_mw))

    if not shares:
        margin = _mapped(root, lambda mw: peak_at(mw) - peak_mw, "MW")
    return Target(
        index=index,
        value=value,
        vary=vary,
        found=root.estimate("MW" if shares else "", factor, offset),
        margin_mw=margin,
        verdict="met" if root.low >= 0 else "not met" if root.high < 0 else "too close to tell",
        peak_load_mw=_mapped(root, peak_at, "MW"),
        reserve_margin=_mapped(
            root, lambda mw: (rated_mw - mw * bool(shares)) / peak_at(mw) - 1, ""
        ),
        at=shares,
        curve=tuple(sorted((offset + factor * mw, each) for mw, each in root.curve.items())),
        samples=root.samples,
        **shared_fields(study, runs),
    )


def checked_index(study: Study, index: str, value: float = 1.0) -> str:
    """Return the index's own spelling, or refuse one that has no single crossing to find."""
    name = index.upper()
    if name in ("LOLF", "LOLD"):
        raise InputError(f"{name} need not rise with load. Use EENS, LOLE or LOLE_DAYS.")
    if name not in UNITS:
        raise InputError(f"there is no index '{index}'. {suggest(index, UNITS)}")
    if name in ("PPC", "LOLE_DAYS") and Chronological not in study.sampler.provides:
        raise InputError(f"{name} needs whole histories. Use --sampler sequential.")
    if not 0 < value < (1 if name in ("PPC", "LOLP") else math.inf):
        limit = " and below 1" if name in ("PPC", "LOLP") else ""
        raise InputError(f"the target for {name} must be above 0{limit}, not {value:g}.")
    return name


def load_root(runs: Runs, value: float) -> Root:
    """Return the rise in `load_scale`, as MW of today's peak, at which the index has `value`."""
    study = runs.problem.study
    peak_mw, index = _peak_mw(study), study.stop.index
    goal = Goal(
        index=index,
        value=value,
        variant=lambda mw: _variants.with_load_scale(study, 1 + mw / peak_mw),
        describe=lambda mw: f"At {1 + mw / peak_mw:.4g} times the load",
        scale_mw=_STEP * peak_mw,
        least=-0.999 * peak_mw,
        reach_mw=1000 * peak_mw,
        unreachable=f"no load brings {index} to {value:g}. Check the target and its unit.",
    )
    if (root := _root(runs, goal)).value <= goal.least:
        raise InputError(f"{index} stays above {value:g} however low the load is scaled.")
    return root


def firm_root(runs: Runs, value: float, shares: Mapping[str, float]) -> Root:
    """Return the firm MW that may be removed for the index to have `value`."""
    study = runs.problem.study
    peak_mw, index = _peak_mw(study), study.stop.index
    # Firm capacity is removed as flat load, which must not count as demand.
    factor = factor_on_basis(runs.problem, Cell(index))
    goal = Goal(
        index=study.stop.basis,
        value=value / factor,
        variant=lambda mw: _variants.with_firm_capacity(study, shares, -mw),
        describe=lambda mw: f"With {-mw:+.4g} MW of firm capacity",
        scale_mw=_STEP * peak_mw,
        reach_mw=1000 * peak_mw,
        unreachable=f"no firm capacity at those buses brings {index} to {value:g}. Check the "
        "target and its unit, or choose other buses with --at.",
    )
    root = _root(runs, goal)
    if root.value > 0 and any(model.acts_on == "buses" for model in study.models):
        warning = "it is removed as flat load, on which the model of load uncertainty acts too."
        runs.note("Firm capacity", [warning])
    curve = {mw: evolve(e.scaled(factor), unit=UNITS[index]) for mw, e in root.curve.items()}
    return root._replace(curve=curve)


def _root(runs: Runs, goal: Goal) -> Root:
    if runs.problem.study.strategy.learning_share >= 1:  # as for those that compute
        return ExactSearch(runs, goal).root()
    top = _where_losses_are_common(runs, goal)
    host = runs.learn(goal.variant(top), NEAR)
    index_of(host.result, goal.index)
    if host.exact:
        runs.retire(NEAR)
        return ExactSearch(runs, goal).root()
    bottom = goal.within(top - 3 * goal.scale_mw)
    return SampledSearch(runs, goal, np.linspace(bottom, top, 7), host).root()


def _where_losses_are_common(runs: Runs, goal: Goal) -> float:
    """Add load until a few unweighted samples meet losses, from which any strategy can learn."""
    problem, mw, step = runs.problem, 0.0, goal.scale_mw
    count = min(_SCOUTS[Chronological in problem.study.sampler.provides], problem.sampler.chunk)
    count = getattr(problem.sampler, "batch_size", count)
    draw = partial(problem.sampler.draw, Streams(problem.study.seed).child("scout"), count)
    while True:
        runs.show(goal.describe(mw))
        own = problem.variant(goal.variant(mw))
        samples = Transfer(problem, own, alike=True)(draw(), Streams(0))
        lost, first = 0, 0
        while first < count and lost < 3:  # in growing lots, as a heavy load is slow to evaluate
            lost += int(np.count_nonzero(own.costs(samples[first : 2 * first + 4]).get("LOLE", 0)))
            first = 2 * first + 4
        if lost >= min(3, count):
            return mw
        mw, step = goal.within(mw + step), 1.4 * step


def _peak_mw(study: Study) -> float:
    if not (peak_mw := float(study.system.total_load_mw.max())):
        raise InputError("the system has no load. Give it some, or a load_scale above 0.")
    return peak_mw


def _mapped(root: Root, function: Callable[[float], float], unit: str) -> Estimate:
    """Return the estimate of a function of the MW that only rises, or only falls."""
    value, step = function(root.value), root.std_error or 1.0
    slope = (function(root.value + step) - value) / step
    ends = (function(mw) if math.isfinite(mw) else mw * slope for mw in (root.low, root.high))
    low, high = sorted(value if math.isnan(end) else end for end in ends)
    return Estimate(
        value, abs(slope) * root.std_error, (low, high if high < math.inf else None), unit
    )
