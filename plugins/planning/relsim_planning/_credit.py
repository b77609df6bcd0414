"""Effective load carrying capability and equivalent firm capacity."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Component,
    Estimate,
    Generator,
    InputError,
    Link,
    Study,
    System,
    Tally,
    suggest,
    time_limit,
)
from relsim_planning import _variants
from relsim_planning._findings import Finding, shared_fields
from relsim_planning._pairing.comparing import comparison_of, precise, trusted
from relsim_planning._pairing.indices import UNITS, Cell
from relsim_planning._pairing.runs import Learned, Runs, Watcher, bare, index_of
from relsim_planning._search.exact import ExactSearch
from relsim_planning._search.goal import Goal, Root
from relsim_planning._search.sampled import NEAR, SampledSearch
from relsim_planning._target import checked_index, load_root

_WITHOUT, _WITH = "Without the resource", "With the resource"


@frozen(kw_only=True)
class Credit(Finding):
    """What a resource is worth."""

    metric: Literal["ELCC", "EFC"]
    credit: Estimate
    """In MW."""
    resource: tuple[str, ...]
    size_mw: float
    """The most that the resource can give."""
    at: Mapping[str, float]
    """Each bus's share of the added load, or of the firm capacity."""
    index: str
    """The index that is held equal."""
    risk_without: Estimate
    risk_with: Estimate
    nameplate_mw: float | None = None
    share: Estimate | None = None
    """The credit over the nameplate."""
    target: Mapping[str, Any] | None = None
    """The `index` and `value` that the system was first brought to, and the `load_scale` there."""


class _Question(NamedTuple):
    metric: Literal["ELCC", "EFC"]
    resource: Sequence[Component]
    shares: Mapping[str, float]
    add: Callable[[Study, Mapping[str, float], float], Study]


def elcc(
    study: Study,
    of: str | Sequence[str] = (),
    *,
    at: str | Sequence[str] = (),
    growth: Literal["flat", "scaled"] = "flat",
    unit_type: str | Sequence[str] = (),
    target: float | None = None,
    workers: int | None = None,
    progress: Watcher | None = None,
) -> Credit:
    """Return the load that a resource lets the system carry, at the risk without it.

    The resource is the components `of`, and all of a `unit_type`. The load is shared by peak among
    the buses `at`, by default all. It is either the same at all times, or a rise in the peak to
    which the whole profile is scaled. With a `target` for `stop.index`, the load is first scaled
    until the system without the resource meets it.
    """
    if growth not in ("flat", "scaled"):
        raise InputError(f"growth must be 'flat' or 'scaled', not {growth!r}.")
    resource = _resource(study.system, of, unit_type)
    shares = _variants.load_shares(study.system, _variants.many(at) or ["*"])
    grow = _variants.with_flat_load if growth == "flat" else _variants.with_scaled_load
    return _credit(study, _Question("ELCC", resource, shares, grow), target, workers, progress)


def efc(
    study: Study,
    of: str | Sequence[str] = (),
    *,
    at: str | Sequence[str] = (),
    unit_type: str | Sequence[str] = (),
    target: float | None = None,
    workers: int | None = None,
    progress: Watcher | None = None,
) -> Credit:
    """Return the capacity that never fails and gives the same risk as a resource.

    It stands where the resource does, or is shared by peak load among the buses `at`. With a
    `target`, the load is first scaled until the system with the resource meets it.
    """
    resource = _resource(study.system, of, unit_type)
    if at:
        shares = _variants.load_shares(study.system, _variants.many(at))
    else:
        sizes: Counter[str] = Counter()
        for each in resource:
            bus = each.to_bus if isinstance(each, Link) else getattr(each, "bus", "")
            sizes.update({bus: _variants.size_mw(study.system, each)})
        shares = {bus: size / sizes.total() for bus, size in sizes.items()}
    question = _Question("EFC", resource, shares, _variants.with_firm_capacity)
    return _credit(study, question, target, workers, progress)


def _resource(
    system: System, of: str | Sequence[str], kinds: str | Sequence[str]
) -> list[Component]:
    columns = set(system.select(_variants.many(of)))
    types = {c: getattr(each, "unit_type", "") for c, each in enumerate(system.components)}
    for kind in _variants.many(kinds):
        same = {c for c, own in types.items() if own and own.lower() == kind.lower()}
        if not (found := same or {c for c, own in types.items() if own and fnmatchcase(own, kind)}):
            known = sorted(set(filter(None, types.values())))
            remedy = suggest(kind, known) if known else "None has one; use --of."
            raise InputError(f"no generator or store has the unit_type '{kind}'. {remedy}")
        columns |= found
    resource = [system.components[column] for column in sorted(columns)]
    if not sum(_variants.size_mw(system, each) for each in resource):
        raise InputError("name a resource that has some capacity.")
    return resource


def _credit(
    study: Study,
    question: _Question,
    target: float | None,
    workers: int | None,
    progress: Watcher | None,
) -> Credit:
    metric, resource, system = question.metric, question.resource, study.system
    index = checked_index(study, study.stop.index, 0.5 if target is None else target)
    with Runs.of(bare(study), workers, progress) as runs:
        with_it, brought = runs.problem.study, None
        if target is not None:
            start = _variants.without(with_it, resource) if metric == "ELCC" else with_it
            factor = _load_factor(runs, start, target)
            with_it = _variants.with_load_scale(with_it, factor.value)
            scale = factor.scaled(study.source["system"]["load_scale"])
            brought = {"index": index, "value": target, "load_scale": scale}
        root, risk_without, risk_with = _solve(runs, bare(with_it, study.stop.basis), question)
    credit = root.estimate("MW", 1 if metric == "ELCC" else -1)
    nameplate_mw = sum(_variants.nameplate_mw(system, each) for each in resource)
    return Credit(
        command=metric.lower(),
        metric=metric,
        credit=credit,
        resource=tuple(each.id for each in resource),
        size_mw=sum(_variants.size_mw(system, each) for each in resource),
        nameplate_mw=nameplate_mw,
        share=evolve(credit.scaled(1 / nameplate_mw), unit=""),
        at=question.shares,
        index=study.stop.basis,
        risk_without=risk_without,
        risk_with=risk_with,
        target=brought,
        samples=root.samples,
        **shared_fields(study, runs),
    )


def _looser(cov: float) -> float:
    """Return the precision of the load at the target, and of the two indices that are shown.

    The credit hardly depends on either.
    """
    return max(cov, min(2.5 * cov, 0.05)) or 0.05


def _load_factor(runs: Runs, study: Study, value: float) -> Estimate:
    loose = evolve(study, stop=evolve(study.stop, cov=_looser(study.stop.cov)))
    with runs.part(loose, "On the way to the target"), time_limit(0.45 * runs.problem.seconds_left):
        root = load_root(runs, value)
    return root.estimate("", 1 / float(study.system.total_load_mw.max()), 1)


def _solve(runs: Runs, with_it: Study, question: _Question) -> tuple[Root, Estimate, Estimate]:
    """Return the credit, which for EFC is negative, and the index without and with the resource."""
    index, lacking = with_it.stop.index, _variants.without(with_it, question.resource)
    if question.metric == "EFC":  # so that its plan fits the systems with firm capacity too
        lacking = question.add(lacking, question.shares, 0.0)
    without = runs.learn(lacking, _WITHOUT, share=0.15)
    if not index_of(without.result, index).value and with_it.stop.max_seconds:
        without = runs.learn(lacking, _WITHOUT, share=0.6)
    if not without.result[index].value:
        raise InputError(
            "no loss of load was found without the resource, so it has no risk to lower. "
            "Raise the load (--target, system.load_scale), sample more, or use --strategy auto."
        )
    own = without
    if question.metric == "EFC" or without.exact:
        own = runs.learn(with_it, _WITH, share=0.15)
    if without.exact and own.exact:
        root = ExactSearch(runs, _goal(runs, question, with_it, own, without)).root()
        return root, without.result[index], own.result[index]
    if without.exact:  # as `auto` may find it, with no storage
        without = runs.learn_to_sample(lacking, _WITHOUT)
    if own.exact and question.metric == "EFC":
        own = runs.learn_to_sample(with_it, _WITH)
    risk_without, risk_with = _both_risks(runs, with_it, without)
    goal = _goal(runs, question, with_it, own, without)
    reach = 1.15 * goal.scale_mw
    if question.metric == "EFC":
        nodes = -goal.scale_mw * np.array([1.15, 1, 0.8, 0.6, 0.4, 0.2, 0])
        return SampledSearch(runs, goal, nodes, without).root(), risk_without, risk_with
    # The risk grows e-fold with about as much flat load as the mean shortfall.
    depth_mw = without.result["EENS"].value / without.result["LOLE"].value
    e_folds = math.log(risk_without.value / risk_with.value) if risk_with.value > 0 else 5
    nodes = goal.scale_mw * np.array([0, 0.2, 0.4, 0.6, 0.8, 1, 1.15])
    if (guess := depth_mw * (1.5 * max(e_folds, 0) + 0.5)) < reach / 2:
        nodes = np.linspace(0, guess, 7)
    host = runs.learn(goal.variant(nodes[-1]), NEAR, max_samples=4 * without.result.samples + 1)
    return SampledSearch(runs, goal, nodes, host).root(), risk_without, risk_with


def _goal(runs: Runs, question: _Question, with_it: Study, own: Learned, without: Learned) -> Goal:
    system, (metric, resource, shares, add) = with_it.system, question
    size_mw = sum(_variants.size_mw(system, each) for each in resource)
    random = {system.elements[c].id for each in runs.problem.processes for c in each.columns}
    firm = all(isinstance(c, Generator) and not c.profile and c.id not in random for c in resource)
    sign, moved = (1, with_it) if metric == "ELCC" else (-1, _variants.without(with_it, resource))
    return Goal(
        index=with_it.stop.index,
        variant=lambda mw: add(moved, shares, sign * mw + 0.0),
        describe=lambda mw: f"With {abs(mw):.4g} MW of {'load' if sign > 0 else 'firm capacity'}",
        reference=without if sign > 0 else own,
        scale_mw=size_mw,
        least=0 if sign > 0 else -math.inf,
        most=math.inf if sign > 0 else 0,
        reach_mw=256 * size_mw,
        unreachable=f"the risks do not meet within {256 * size_mw:g} MW. Choose other buses.",
        ties=(0.0, sign * size_mw),
        fallible=any(each.id in random for each in resource),
        certain_tie=sign * size_mw if firm else None,
    )


def _both_risks(runs: Runs, with_it: Study, without: Learned) -> tuple[Estimate, Estimate]:
    index, cov = with_it.stop.index, _looser(with_it.stop.cov)
    plan = comparison_of(runs, [Cell(index)], None, [with_it], without)

    def enough(tally: Tally) -> bool:
        risk = plan.read(tally).variants[1, 0]
        done = min(trusted(plan, tally.samples, risk), precise(risk, cov * risk.value))
        runs.show(f"With and without the resource: {tally.samples:,} samples", done)
        return done >= 1 or tally.samples > 16 * plan.min_samples

    with time_limit(0.12 * runs.problem.seconds_left):
        tally = runs.sample(without.study, plan, enough)
    if not tally:
        own = without.result[index]
        return own, Estimate(own.value, own.value, (0.0, own.ci95[1]), own.unit, "not sampled")
    risks = plan.read(tally).variants
    return risks[1, 0].estimate(UNITS[index]), risks[0, 0].estimate(UNITS[index])
