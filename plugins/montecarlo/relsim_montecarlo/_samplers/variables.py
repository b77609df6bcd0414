"""Markov chains and Gaussians as a tiltable law."""

from collections.abc import Iterator, Sequence

import numpy as np

from relsim_framework import Chain, Floats, Ints, Normal, Streams, System
from relsim_framework.tilting import Law, Parameter
from relsim_montecarlo._markov.chains import Chains, Jumps, Tilt
from relsim_montecarlo.histories import gaussian

_NARROW = 1e-5
"""A Gaussian with less spread than this, relative to its mean, is not worth the rounding."""


class Variables:
    """A law of any `leading` parameters, starting states, rates if `hours` pass, and Gaussians."""

    def __init__(
        self,
        system: System,
        chains: Chains,
        normals: Sequence[Normal],
        hours: float,
        leading: Sequence[tuple[Parameter, float]] = (),
    ) -> None:
        self.chains, self.normals, self.hours = chains, normals, hours
        states = [state for chain in chains.chains for state in _states(chain, system)]
        choices = np.bincount(chains.chain, chains.start > 0)
        self.drawn = np.flatnonzero(choices[chains.chain] > 1)
        """The states of the chains whose start is not certain."""
        self.start_place = np.full(len(states), -1)
        self.start_place[self.drawn] = len(leading) + np.arange(len(self.drawn))
        self.first_rate = len(leading) + len(self.drawn)

        pairs = [*leading, *((states[state], chains.start[state]) for state in self.drawn)]
        if hours:
            edges = zip(chains.source, chains.target, chains.rates, strict=True)
            pairs += [(_rate(states[a], states[b], system), rate) for a, b, rate in edges]
        for normal in (n for n in normals if n.sigma > _NARROW * abs(n.mean)):
            limits = normal.low, normal.high
            strain = 1.0 if _on_loads(normal.columns, system) else -1.0
            mean = Parameter(normal.id, "mean", "mean", normal.columns, strain, limits=limits)
            sigma = mean._replace(name="sigma", kind="sigma", strain=0.0)
            pairs += [(mean, normal.mean), (sigma, normal.sigma)]
        self.law = Law.of(pairs)

        self.idle = np.zeros(self.law.parameters.width)
        """The statistics of a sample in which every chain stays in its first state."""
        first = np.isin(np.arange(len(states)), chains.first_state)
        self.idle[self.start_place[self.drawn]] = first[self.drawn]
        if hours:
            self.idle[len(self.idle) - len(chains.rates) :] = hours * first[chains.source]
        names = [each.name for each, _ in leading]
        self.idle[: len(leading)] = np.equal(names, "in service") if names else 0
        self._last: tuple[Law, Floats, Floats] | None = None

    def tilt(self, law: Law, mixture_component: Ints) -> Tilt:
        """Return `law` as the chains' own arrays."""
        if not self._last or self._last[0] is not law:
            start = np.tile(self.chains.start, (len(law.shares), 1))
            start[:, self.drawn] = law.values[:, self.start_place[self.drawn]]
            rates = np.tile(self.chains.rates, (len(law.shares), 1))
            if self.hours:
                rates[:] = law.values[:, self.first_rate : self.first_rate + rates.shape[1]]
            self._last = law, start, rates
        return Tilt(mixture_component, *self._last[1:])

    def factors(self, streams: Streams, law: Law, mixture_component: Ints) -> list[Floats]:
        """Draw the value of each Gaussian in each sample."""
        factors = []
        for normal in self.normals:
            places = law.parameters.by_id.get(normal.id)
            tilted = None if places is None else law.values[:, places][mixture_component].T
            factors.append(
                gaussian(
                    normal, streams.rng(f"process {normal.id}"), len(mixture_component), tilted
                )
            )
        return factors

    def draw(
        self, streams: Streams, law: Law, mixture_component: Ints
    ) -> tuple[Jumps, list[Floats], Floats]:
        """Draw a sample from each `mixture_component` of `law`: jumps, Gaussians and statistics."""
        jumps = self.chains.jump(
            streams.rng("chains"),
            len(mixture_component),
            self.hours,
            self.tilt(law, mixture_component),
        )
        factors = self.factors(streams, law, mixture_component)
        return jumps, factors, self.statistics(jumps, factors)

    def statistics(self, jumps: Jumps, factors: Sequence[Floats]) -> Floats:
        """Return each sample's statistics. Those of the leading parameters are left as `idle`."""
        from relsim_montecarlo._markov import kernels

        chains, statistics = self.chains, np.tile(self.idle, (len(jumps.offsets) - 1, 1))
        shape = chains.chain, chains.first_state, chains.first_edge, chains.target
        places = self.start_place, self.first_rate
        kernels.count_jumps(*jumps, *shape, *places, float(self.hours), statistics)
        for normal, factor in zip(self.normals, factors, strict=True):
            if both := self.law.parameters.by_id.get(normal.id):
                statistics[:, both[0]], statistics[:, both[1]] = factor, factor**2
        return statistics


def _on_loads(columns: Sequence[int], system: System) -> bool:
    return min(columns) >= len(system.components)


def _states(chain: Chain, system: System) -> Iterator[Parameter]:
    loads, level = _on_loads(chain.columns, system), chain.levels.mean(axis=1)
    strains = level - level[0] if loads else level[0] - level
    plain = chain.levels.tolist() == [[1.0], [0.0]]
    for state, strain in enumerate(strains.tolist()):
        name = ("in service", "out")[state] if plain else f"state {state + 1}"
        outage = strain > 0 and not loads
        yield Parameter(chain.id, name, "probability", chain.columns, strain, outage)


def _rate(source: Parameter, target: Parameter, system: System) -> Parameter:
    names = {"out": "failures", "in service": "repairs"}
    name = names.get(target.name, f"{source.name} to {target.name}")
    strain = max(target.strain - source.strain, 0.0)
    outage = strain > 0 and not _on_loads(source.columns, system)
    return Parameter(source.id, name, "rate", source.columns, strain, outage)
