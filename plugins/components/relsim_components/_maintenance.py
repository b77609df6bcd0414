"""The model `maintenance`: planned outages at known times."""

import numpy as np
from attrs import frozen

from relsim_framework import Events, Floats, Horizon, InputError, Ints, ModelPlugin, System, option

_MAX_WINDOWS = 100_000


@frozen(kw_only=True)
class Maintenance(ModelPlugin):
    """Planned outage windows, on top of the components' own failures."""

    overlay = True

    components: tuple[str, ...] = option(help="Ids or shell patterns of those that are taken out.")
    start_h: tuple[float, ...] = option(
        help="When each window opens, from the study's start.", ge=0
    )
    duration_h: tuple[float, ...] = option(help="Their length: one for all, or one each.", ge=0)
    every_h: float | None = option(None, "The windows repeat at this interval.", gt=0)
    stagger_h: float = option(0.0, "Each component goes this long after the one before it.", ge=0)
    capacity_pu: float = option(0.0, "The share of capacity that is left meanwhile.", ge=0, lt=1)

    def __attrs_post_init__(self) -> None:
        if not self.start_h or len(self.duration_h) not in (1, len(self.start_h)):
            raise InputError(
                f"start_h has {len(self.start_h)} windows and duration_h {len(self.duration_h)}. "
                "Give at least one start, and one duration for all or one for each."
            )
        if self.every_h and max(self.duration_h) > self.every_h:
            raise InputError(
                "a window is longer than every_h, so the component would never return."
            )

    def build(self, system: System, columns: tuple[int, ...]) -> list["_Schedule"]:
        """Return a schedule for each component, staggered in the order of the system."""
        return [
            _Schedule(
                f"maintenance of {system.components[column].id} from {self.start_h[0]:g} h",
                (column,),
                self,
                place * self.stagger_h,
            )
            for place, column in enumerate(columns)
        ]


@frozen
class _Schedule:
    id: str
    columns: tuple[int, ...]
    model: Maintenance
    delay_h: float

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Return the same history for every sample."""
        time_h = self._switches(horizon.hours)
        time_h = time_h[time_h < horizon.hours]
        value = np.resize([self.model.capacity_pu, 1.0], len(time_h))
        sample = np.arange(len(year)).repeat(len(time_h))
        column = np.full(len(sample), self.columns[0])
        return Events(sample, np.tile(time_h, len(year)), column, np.tile(value, len(year)))

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        """Look up each time in the schedule."""
        passed = np.searchsorted(self._switches(time_h.max(initial=0)), time_h, side="right")
        return np.where(passed % 2, self.model.capacity_pu, 1.0)[:, None]

    def _switches(self, hours: float) -> Floats:
        """Return when the component goes out and returns, in turn. Windows that touch are one."""
        model = self.model
        rounds = hours // model.every_h + 1 if model.every_h else 1
        if rounds * len(model.start_h) > _MAX_WINDOWS:
            raise InputError(f"{self.id}: over {_MAX_WINDOWS:,} windows. Check every_h.")
        shift = self.delay_h + np.arange(rounds) * (model.every_h or 0)
        opens = np.add.outer(shift, model.start_h)
        closes = opens + model.duration_h
        opens, closes = (np.sort(ends[closes > opens]) for ends in (opens, closes))
        apart = opens[1:] > closes[:-1]
        return np.sort(
            np.concatenate([opens[:1], opens[1:][apart], closes[:-1][apart], closes[-1:]])
        )
