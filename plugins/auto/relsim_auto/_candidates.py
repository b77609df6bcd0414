"""The installed strategies that fit a study, by their declared capabilities, in order of trial."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

from attrs import evolve, frozen

from relsim_framework import InputError, Registry, SamplerPlugin, Solvable, StrategyPlugin, Study


class Tier(IntEnum):
    """When a candidate is tried."""

    EXACT = 0
    """It needs an evaluator that can be solved exactly."""
    ADDED = 1
    """It was installed apart from relsim's own, and so presumably for a purpose."""
    SUITED = 2
    """It would run on the kind of sampler that it prefers."""
    OTHER = 3


@frozen
class Candidate:
    """A strategy with its default options, and the sampler that it would run on."""

    name: str
    strategy: StrategyPlugin
    sampler: SamplerPlugin
    tier: Tier

    def study(self, study: Study) -> Study:
        """Return `study` as this candidate would run it."""
        return evolve(study, strategy=self.strategy, sampler=self.sampler)


def candidates(study: Study, names: Sequence[str]) -> list[Candidate]:
    """Return those of the strategies that fit.

    Within a tier, those on the study's own sampler come first, and then those that need the most,
    as they are the most specialised.
    """
    found = [each for name in names if (each := candidate(study, name))]
    return sorted(
        found,
        key=lambda c: (
            c.tier,
            c.sampler is not study.sampler,
            -len(_wishes(c.strategy, "needs")),
            c.name,
        ),
    )


def candidate(study: Study, name: str) -> Candidate | None:
    """Return the strategy of that name on the first sampler that it fits, if there is one."""
    registry = study.registry
    try:
        strategy = _with_defaults(registry, name)
    except (TypeError, InputError):  # it has options that must be given
        return None
    needs = _wishes(strategy, "needs")
    for sampler in _samplers(study):
        if needs <= {*study.evaluator.provides, *sampler.provides}:
            package = next(e.package for e in registry if e.plugin is type(strategy))
            suited = _wishes(strategy, "prefers") <= set(sampler.provides)
            tier = Tier.SUITED if suited else Tier.OTHER
            if registry.versions[package] != registry.versions.get("relsim-framework"):
                tier = Tier.ADDED
            return Candidate(name, strategy, sampler, Tier.EXACT if Solvable in needs else tier)
    return None


def _with_defaults(registry: Registry, name: str) -> StrategyPlugin:
    strategy: Any = registry.get("strategy", name)()
    if isinstance(inner := getattr(strategy, "inner", None), str):
        strategy = evolve(strategy, inner=_with_defaults(registry, inner))
    built: StrategyPlugin = strategy
    return built


def _wishes(strategy: Any, kind: str) -> set[type]:
    """Return what a strategy, and any that it wraps, `needs` or `prefers`."""
    inner = getattr(strategy, "inner", None)
    return {*getattr(strategy, kind), *(_wishes(inner, kind) if inner else ())}


def _samplers(study: Study) -> Iterator[SamplerPlugin]:
    """Yield the study's sampler, and then those that can do all that it can, and more.

    Any other might answer another question: without frequencies, say, or in coarser steps of time.
    """
    own = study.sampler
    yield own
    for kind in study.registry.of_kind("sampler").values():
        if set(kind.provides) > set(own.provides):
            try:
                yield kind(hours=own.hours, start=own.start, out=own.out)
            except (TypeError, InputError):
                continue
