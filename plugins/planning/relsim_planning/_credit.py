"""Effective load carrying capability and equivalent firm capacity."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

from attrs import asdict, evolve, frozen

from relsim_framework import Component, Estimate, Generator, InputError, Link, Problem, Study, run
from relsim_planning import _variants
from relsim_planning._risk import Gap, PairedEstimator, Risk, gap
from relsim_planning._search import Search

_MOST_GROWTH = 16
"""How many times the samples may grow, over those that the index itself needs."""


@frozen(kw_only=True)
class Credit:
    """What a resource is worth."""

    format: int = 1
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
    study: Mapping[str, Any]
    seed: int
    samples: int
    """Behind each of the risks that were compared."""
    seconds: float
    converged: bool
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return asdict(self)


def elcc(
    study: Study,
    of: str | Sequence[str],
    *,
    at: str | Sequence[str] = (),
    growth: Literal["flat", "scaled"] = "flat",
) -> Credit:
    """Return the load that the components `of` let the system carry, at the risk without them.

    The load is shared by peak among the buses `at`, by default all. It is either the same at all
    times, or a rise in the peak to which the whole profile is scaled.
    """
    if growth not in ("flat", "scaled"):
        raise InputError(f"growth must be 'flat' or 'scaled', not {growth!r}.")
    resource, shares = _resource(study, of), _variants.load_shares(study.system, _many(at) or ["*"])
    grow = _variants.with_flat_load if growth == "flat" else _variants.with_scaled_load
    return _Comparison("ELCC", study, resource, shares, grow).credit()


def efc(study: Study, of: str | Sequence[str], *, at: str | Sequence[str] = ()) -> Credit:
    """Return the capacity that never fails and gives the same risk as the components `of`.

    It stands where they do, or is shared by peak load among the buses `at`.
    """
    resource = _resource(study, of)
    if at:
        shares = _variants.load_shares(study.system, _many(at))
    else:
        sizes: Counter[str] = Counter()
        for each in resource:
            bus = each.to_bus if isinstance(each, Link) else getattr(each, "bus", "")
            sizes.update({bus: _variants.size_mw(study.system, each)})
        shares = {bus: size / sizes.total() for bus, size in sizes.items()}
    return _Comparison("EFC", study, resource, shares, _variants.with_firm_capacity).credit()


def _many(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _resource(study: Study, of: str | Sequence[str]) -> list[Component]:
    resource = [study.system.components[column] for column in study.system.select(_many(of))]
    if not sum(_variants.size_mw(study.system, each) for each in resource):
        raise InputError("name a resource that has some capacity.")
    return resource


class _Comparison:
    def __init__(
        self,
        metric: Literal["ELCC", "EFC"],
        study: Study,
        resource: Sequence[Component],
        shares: Mapping[str, float],
        add: Callable[[Study, Mapping[str, float], float], Study],
    ) -> None:
        self.metric, self.study, self.resource, self.shares = metric, study, resource, shares
        self.index = study.stop.basis
        if self.index == "LOLF":
            raise InputError(
                f"{study.stop.index} need not rise with load. Use EENS, LOLE or LOLE_DAYS."
            )
        self.size_mw = sum(_variants.size_mw(study.system, each) for each in resource)
        self.with_it = evolve(study, output=evolve(study.output, by=()))
        self.without = _variants.without(self.with_it, resource)
        self.moved = partial(add, self.with_it if metric == "ELCC" else self.without, shares)

    def credit(self) -> Credit:
        began, stop = time.perf_counter(), self.study.stop
        pilot = run(self.without)
        if self.index not in pilot.indices:
            raise InputError(f"this method cannot give {self.index}. Use EENS or LOLE.")
        if not pilot[self.index].value:
            raise InputError(
                "no loss of load was found without the resource, so it has no risk to lower. "
                "Raise the load (system.load_scale, system.added_load_mw), or sample more."
            )
        samples, most = pilot.samples, stop.max_samples or _MOST_GROWTH * pilot.samples
        while True:
            estimator = PairedEstimator(self.index, samples)
            without, with_it = estimator(self.without), estimator(self.with_it)
            search = Search(
                partial(self._gap, estimator, without, with_it),
                self.size_mw,
                last=self.metric == "ELCC",
            )
            credit = search.credit(sampled=bool(samples))
            growth, reasons = self._why_not_converged(search, credit) if samples else (1.0, [])
            late = stop.max_seconds and time.perf_counter() - began > stop.max_seconds
            if growth <= 1 or samples >= most or late:
                break
            samples = min(most, int(samples * max(growth, 2)))
        unit = pilot[self.index].unit
        return Credit(
            metric=self.metric,
            credit=credit,
            resource=tuple(each.id for each in self.resource),
            size_mw=self.size_mw,
            at=self.shares,
            index=self.index,
            risk_without=evolve(without.estimate, unit=unit),
            risk_with=evolve(with_it.estimate, unit=unit),
            study=self.study.to_dict(),
            seed=self.study.seed,
            samples=estimator.samples,
            seconds=time.perf_counter() - began,
            converged=pilot.converged and not reasons,
            warnings=(*pilot.warnings, *reasons),
        )

    def _gap(self, estimator: PairedEstimator, without: Risk, with_it: Risk, mw: float) -> Gap:
        if not mw:
            return gap(with_it, without)
        moved = estimator(self.moved(mw))
        return gap(moved, without) if self.metric == "ELCC" else gap(with_it, moved)

    def _why_not_converged(self, search: Search, credit: Estimate) -> tuple[float, list[str]]:
        """Return the factor on the samples that the credit still needs, and why."""
        unlike_firm = search.at(self.size_mw).differing
        if search.at(0.0).differing < 0.5 or (
            unlike_firm < 0.5 and (unlike_firm or not self._firm())
        ):
            return 4, [
                "Few samples tell the resource from firm capacity, or from none, so the interval "
                "may be too narrow. Sample for longer."
            ]
        target = self.study.stop.cov * max(credit.value, self.size_mw / 10)
        if target and credit.std_error > target:
            return 1.2 * (credit.std_error / target) ** 2, [
                f"The error of the credit is still above the target of {target:.2g} MW."
            ]
        return 1, []

    def _firm(self) -> bool:
        elements = self.study.system.elements
        random = {elements[c] for each in Problem(self.study).processes for c in each.columns}
        return all(
            isinstance(each, Generator) and not each.profile and each not in random
            for each in self.resource
        )
