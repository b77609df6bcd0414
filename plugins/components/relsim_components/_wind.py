"""The model `ou-wind`: wind farms whose output is an Ornstein-Uhlenbeck process."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

from relsim_components._markov import TwoState
from relsim_components._series import named_series
from relsim_framework import (
    Floats,
    Generator,
    Horizon,
    InputError,
    Ints,
    ModelPlugin,
    Process,
    System,
    listing,
    option,
    suggest,
)


@frozen(kw_only=True)
class OuWind(ModelPlugin):
    """Wind farms whose output wanders about a mean, as an Ornstein-Uhlenbeck process.

    Output is a share of `p_max_mw`. A figure is one number for all farms, or a table by id.
    """

    components: tuple[str, ...] = option(help="Ids or shell patterns of the farms.")
    mean: float | Mapping[str, float] = option(help="The mean share of capacity.", ge=0, le=1e6)
    volatility: float | Mapping[str, float] = option(
        help="The spread that the share gains in an hour, were it not pulled back.", ge=0, le=1e6
    )
    reversion_per_h: float | Mapping[str, float] = option(
        help="The rate at which a departure from the mean dies away.", ge=1e-12, le=1e6
    )
    correlation: float | tuple[tuple[float, ...], ...] = option(
        0.0, "Of any two farms' gusts; or a matrix, in the order of `components`.", ge=-1, le=1
    )
    mean_profile: str | Mapping[str, str] | None = option(None, "The series that scales the mean.")
    clip: bool = option(True, "Whether output is held between zero and capacity.")

    def build(self, system: System, columns: tuple[int, ...]) -> list[Process]:
        """Return the wind, and the outages of those farms that have failure data."""
        named = list(dict.fromkeys(c for name in self.components for c in system.select([name])))
        elements = [system.elements[column] for column in named]
        if others := [each.id for each in elements if not isinstance(each, Generator)]:
            raise InputError(f"ou-wind is for generators, not for {listing(others, 5)}.")
        ids = [each.id for each in elements]
        mean, volatility, reversion = (
            np.array(_by_farm(name, getattr(self, name), ids), float)
            for name in ("mean", "volatility", "reversion_per_h")
        )
        profiles = _by_farm("mean_profile", self.mean_profile, ids)
        means = [share * _series(system, name) for share, name in zip(mean, profiles, strict=True)]
        correlation = self._correlation(len(ids))
        gusts = correlation * np.outer(volatility, volatility)
        outages = TwoState().build(system, columns)

        own = [farm for farm, column in enumerate(named) if column in columns]
        together = np.count_nonzero(correlation) > len(ids)
        winds = [
            _Wind(
                f"wind at {ids[farms[0]]}",
                tuple(named[farm] for farm in farms),
                np.stack(np.broadcast_arrays(*(means[farm] for farm in farms)), axis=-1),
                system.step_h,
                reversion[farms],
                gusts[np.ix_(farms, farms)],
                self.clip,
                frozenset(column for process in outages for column in process.columns),
            )
            for farms in ([own] if together else [[farm] for farm in own])
        ]
        return [*winds, *outages]

    def _correlation(self, farms: int) -> Floats:
        if isinstance(self.correlation, float):
            matrix = np.where(np.eye(farms), 1, self.correlation)
        elif [len(row) for row in self.correlation] != [farms] * farms:
            raise InputError(f"correlation must be one number, or {farms} rows of {farms}.")
        else:
            matrix = np.array(self.correlation)
        if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
            raise InputError("correlation must be symmetric, with ones on its diagonal.")
        if np.linalg.eigvalsh(matrix)[0] < -1e-9:
            raise InputError(f"no {farms} farms can have this correlation. Move it nearer to 0.")
        return matrix


def _by_farm(name: str, value: object, ids: Sequence[str]) -> list[object]:
    if not isinstance(value, Mapping):
        return [value] * len(ids)
    for key in sorted(value.keys() - set(ids)):
        raise InputError(f"{name}: '{key}' is not one of the farms. {suggest(key, ids)}")
    if missing := [each for each in ids if each not in value]:
        raise InputError(f"{name} has no value for {listing(missing)}.")
    return [value[each] for each in ids]


def _series(system: System, name: object) -> Floats:
    return np.ones((1, 1)) if name is None else named_series(system, "mean_profile", str(name))


@frozen(eq=False)
class _Wind:
    """A `Steppable` whose state is each farm's departure from its mean."""

    id: str
    columns: tuple[int, ...]
    mean: Floats
    """(weather years, steps of the series, farms)"""
    series_step_h: float
    reversion_per_h: Floats
    gusts: Floats
    """(farms, farms) the covariance of the noise, per hour."""
    clip: bool
    can_fail: frozenset[int]

    @property
    def step_h(self) -> None:
        return None

    def begin(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Floats:
        if set(self.columns) & set(horizon.out) - self.can_fail:
            raise InputError(
                f"sampler.out: the {self.id} has no outages. Give it mttf_h and mttr_h."
            )
        return self._noise(rng, len(year), np.inf if horizon.start == "steady" else 0.0)

    def advance(
        self, rng: np.random.Generator, state: Floats, year: Ints, time_h: Floats, step_h: float
    ) -> Floats:
        count, steps = time_h.shape
        path = self._noise(rng, steps * count, step_h).reshape(steps, count, len(self.columns))
        decay = np.exp(-self.reversion_per_h * step_h)
        for following in path:
            following += decay * state
            state = following
        return path.swapaxes(0, 1)

    def values(self, state: Floats, year: Ints, time_h: Floats) -> Floats:
        years, steps, _ = self.mean.shape
        mean = self.mean[0]
        if years * steps > 1:
            step = (time_h / self.series_step_h + 1e-9).astype(np.int64)
            mean = self.mean[year % years, step % steps]
        share: Floats = mean + state
        return share.clip(0, 1) if self.clip else share

    def _noise(self, rng: np.random.Generator, count: int, hours: float) -> Floats:
        """Draw, exactly, the departures that build up from none in `hours`."""
        rates = np.add.outer(self.reversion_per_h, self.reversion_per_h)
        spread, axes = np.linalg.eigh(self.gusts * -np.expm1(-rates * hours) / rates)
        root = axes * np.sqrt(spread.clip(0)) @ axes.T
        noise: Floats = rng.standard_normal((count, len(root))) @ root
        return noise
