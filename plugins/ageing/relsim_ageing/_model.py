"""The model `ageing`: Foros and Istad's transformer, as in Bjerkebaek's thesis, 2.6.1 and 4.2."""

import math

import numpy as np
from attrs import frozen

from relsim_framework import (
    HOURS_PER_YEAR,
    Events,
    Floats,
    Horizon,
    InputError,
    Ints,
    ModelPlugin,
    System,
    option,
)

_MAX_EVENTS = 1e5
"""In one history. It keeps a mistyped rate from running for ever."""


@frozen(kw_only=True)
class Ageing(ModelPlugin):
    """Wear-out that depends on condition, with mid-life failures and preventive maintenance."""

    health_index: float = option(1.0, "Condition at the start: 1 is new, 0 worn out.", ge=0, le=1)
    mid_life_rate_per_yr: float | None = option(
        None, "Failures that do not depend on age; by default the component's own rate.", ge=0
    )
    maintenance_rate_per_yr: float = option(
        0.0, "Preventive maintenances, which make it new with no outage.", ge=0
    )
    repair_h: float | None = option(None, "Mean time to repair; by default its own.", gt=0)
    replacement_h: float | None = option(
        None, "Mean outage after a wear-out failure; by default the time to repair.", gt=0
    )
    wear_out_mean_yr: float = option(60.0, "Mean apparent age at wear-out.", gt=0, le=1e6)
    wear_out_sigma_yr: float = option(18.0, "Its standard deviation.", ge=1e-3, le=1e6)
    half_health_age_yr: float = option(53.0, "Apparent age at a health index of 0.5.", ge=0, le=1e6)
    health_scale_yr: float = option(
        10.0, "Years in which the odds of the health index fall by a factor e.", gt=0, le=1e6
    )

    @property
    def apparent_age_yr(self) -> float:
        """The age that the health index stands for, equation 4.1."""
        if self.health_index in (0, 1):
            return 0.0 if self.health_index else math.inf
        log_odds = math.log1p(-self.health_index) - math.log(self.health_index)
        return max(0.0, self.health_scale_yr * log_odds + self.half_health_age_yr)

    def build(self, system: System, columns: tuple[int, ...]) -> list["_Unit"]:
        """Return a process for each component."""
        units = []
        for column in columns:
            component = system.components[column]
            if not (self.repair_h or component.repair_rate_per_h):
                raise InputError(f"{component.id} has no repair time of its own. Give repair_h.")
            repair_h = self.repair_h or 1 / component.repair_rate_per_h
            mid_life = component.failure_rate_per_h
            if self.mid_life_rate_per_yr is not None:
                mid_life = self.mid_life_rate_per_yr / HOURS_PER_YEAR
            units.append(_Unit(component.id, (column,), self, mid_life, repair_h))
        return units


@frozen
class _Unit:
    id: str
    columns: tuple[int, ...]
    model: Ageing
    mid_life_per_h: float
    repair_h: float

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Take all histories from one event to the next, until each has passed the horizon."""
        model, hours, count = self.model, horizon.hours, len(year)
        shocks = self.mid_life_per_h + model.maintenance_rate_per_yr / HOURS_PER_YEAR
        self._check(shocks, hours)
        sample, clock = np.arange(count), np.zeros(count)
        life = self._life_h(rng, model.apparent_age_yr, count, hours)
        outages = [(sample[:0], clock[:0], clock[:0])]
        if self.columns[0] in horizon.out:
            clock = rng.exponential(self.repair_h, count)
            outages.append((sample, np.zeros(count), clock))
        while len(sample):
            to_next_shock = rng.exponential(1 / shocks, len(sample)) if shocks else np.inf
            served = np.minimum(life, to_next_shock)
            inside = np.flatnonzero(clock + served < hours)
            sample, served = sample[inside], served[inside]
            clock, life = clock[inside] + served, life[inside] - served
            worn = life == 0
            mid_life = ~worn & (rng.random(len(sample)) * shocks < self.mid_life_per_h)
            failed = worn | mid_life
            mean_h = np.where(worn[failed], model.replacement_h or self.repair_h, self.repair_h)
            began = clock[failed]
            clock[failed] += rng.exponential(mean_h)
            outages.append((sample[failed], began, clock[failed]))
            life[~mid_life] = self._life_h(rng, 0.0, int((~mid_life).sum()), hours)
        return self._events(*map(np.concatenate, zip(*outages, strict=True)), hours=hours)

    def _life_h(self, rng: np.random.Generator, age_yr: float, count: int, hours: float) -> Floats:
        """Draw the time in service until wear-out, given survival to `age_yr`.

        One of more than `hours` is given as infinite, which saves inverting the distribution.
        """
        from scipy.special import log_ndtr, ndtri_exp

        if age_yr == math.inf:
            return np.zeros(count)
        sigma_h = self.model.wear_out_sigma_yr * HOURS_PER_YEAR
        margin = (self.model.wear_out_mean_yr - age_yr) / self.model.wear_out_sigma_yr
        log_survival = log_ndtr(margin) - rng.standard_exponential(count)
        soon = np.flatnonzero(log_survival >= log_ndtr(margin - hours / sigma_h))
        life = np.full(count, np.inf)
        life[soon] = np.maximum(margin - ndtri_exp(log_survival[soon]), 0) * sigma_h
        return life

    def _events(self, sample: Ints, began: Floats, ended: Floats, *, hours: float) -> Events:
        order = np.argsort(sample, kind="stable")
        time_h = np.column_stack([began[order], ended[order]]).ravel()
        inside = np.flatnonzero(time_h < hours)
        column = np.full(len(inside), self.columns[0])
        return Events(sample[order][inside // 2], time_h[inside], column, (inside % 2) * 1.0)

    def _check(self, shocks: float, hours: float) -> None:
        life_yr = max(self.model.wear_out_mean_yr, self.model.wear_out_sigma_yr)
        if (events := hours * (shocks + 1 / (life_yr * HOURS_PER_YEAR))) > _MAX_EVENTS:
            raise InputError(
                f"{self.id} would fail or be maintained about {events:.2g} times in {hours:g} h, "
                f"over the limit of {_MAX_EVENTS:.0f}. Check the rates of its ageing model."
            )
