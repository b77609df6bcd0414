"""The model `weather`: outage rates that follow a shared weather state, or a time series."""

import numpy as np
from attrs import frozen

from relsim_components._series import named_series
from relsim_components._weather.storms import Storms
from relsim_components._weather.varying import Clock, Varying
from relsim_framework import InputError, ModelPlugin, Process, System, option


@frozen(kw_only=True)
class Weather(ModelPlugin):
    """Failure and repair rates that follow a shared weather state, or a time series."""

    normal_h: float | None = option(None, "The mean length of normal weather.", gt=0)
    adverse_h: float | None = option(None, "The mean length of adverse weather.", gt=0)
    adverse_share: float | None = option(
        None, "The share of each component's mean failure rate due to adverse weather.", ge=0, le=1
    )
    adverse_repair_factor: float = option(1.0, "On repair rates in adverse weather.", ge=0)
    series: str | tuple[float, ...] | None = option(
        None, "Instead of a state: factors on failure rates, as a list or a series' name.", ge=0
    )
    repair_series: str | tuple[float, ...] | None = option(None, "The same for repair.", ge=0)
    step_h: float | None = option(None, "The step of such a list; by default the system's.", gt=0)

    def __attrs_post_init__(self) -> None:
        state = [each is not None for each in (self.normal_h, self.adverse_h, self.adverse_share)]
        if self.series is None and self.repair_series is None:
            fits = all(state) and self.step_h is None
        else:
            fits = not any(state) and self.adverse_repair_factor == 1
        if not fits:
            raise InputError(
                "give either normal_h, adverse_h and adverse_share, for a weather state, or "
                "series, for rates that follow a time series, and no options of the other."
            )

    def build(self, system: System, columns: tuple[int, ...]) -> list[Process]:
        """Return one process for a weather state, or one for each component under a series."""
        exposed = {
            c: system.components[c] for c in columns if system.components[c].repair_rate_per_h
        }
        if not exposed:
            raise InputError("none of these components has failure data for weather to act on.")
        if self.normal_h and self.adverse_h and self.adverse_share is not None:
            lengths_h = np.array([self.normal_h, self.adverse_h])
            shares = np.array([1 - self.adverse_share, self.adverse_share])
            storms = Storms(
                f"weather at {next(iter(exposed.values())).id}{' etc.' * (len(exposed) > 1)}",
                tuple(exposed),
                lengths_h,
                np.array([each.failure_rate_per_h for each in exposed.values()]),
                np.array([each.repair_rate_per_h for each in exposed.values()]),
                shares * lengths_h.sum() / lengths_h,
                np.array([1, self.adverse_repair_factor]),
            )
            return [storms.simplest()]
        wear, mend = self._clock(system, "series"), self._clock(system, "repair_series")
        if not mend.totals.all():
            raise InputError("repair_series is 0 for a whole year, so nothing is ever repaired.")
        return [
            Varying(each.id, (c,), each.failure_rate_per_h, each.repair_rate_per_h, wear, mend)
            for c, each in exposed.items()
        ]

    def _clock(self, system: System, key: str) -> Clock:
        given = getattr(self, key)
        if isinstance(given, str):
            factors = named_series(system, key, given)
            if factors.min() < 0:
                raise InputError(f"{key}: '{given}' has factors below 0.")
            return Clock.repeating(factors, system.step_h)
        if given == ():
            raise InputError(f"{key} is empty. Give a factor for each step.")
        return Clock.repeating(np.array([given or [1.0]]), self.step_h or system.step_h)
