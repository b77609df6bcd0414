"""Series in a draft, and the loads, units, stores and links that follow them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve

from relsim_formats._cells.text import spelt_as_in
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.notes import UNLIMITED_MW
from relsim_framework import Branch, Bus, Component, Floats, Generator, InputError, Link, Storage

LOAD = "load"
_ZERO = "zero rating"
_SCALES: dict[type, dict[str, str]] = {
    Bus: {"profile": "p_peak_mw"},
    Generator: {"profile": "p_max_mw"},
    Storage: {"profile": "inflow_mw"},
    Branch: {"rating_profile": "rating_cont_mva"},
    Link: {"forward_profile": "forward_mw", "backward_profile": "backward_mw"},
}
"""The fields that name a series, and the field that each series scales."""
_LARGEST_BARE_PROFILE = 5
UNFOLLOWED = "No load or unit follows these series"


class Profiles:
    """Adds series to a draft. One in MW is divided by the MW of all that follows it."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._is_verbatim = draft, draft.is_converted
        self.used = names_in_use(draft.elements(), draft.settings.get("models", ()))
        self._followers: dict[str | None, list[tuple[Bus | Component, float]]] = defaultdict(list)
        for each in draft.elements():
            for field, scaled in _SCALES.get(type(each), {}).items():
                name = getattr(each, field) or (LOAD if isinstance(each, Bus) else None)
                self._followers[name].append((each, getattr(each, scaled) or 0.0))

    @cached_property
    def ids(self) -> set[str]:
        """The buses and units that a series in MW could be given to by name."""
        draft = self._draft
        units = (each.id for each in draft.components.values() if isinstance(each, Generator))
        return {*draft.buses, *units, *draft.groups}

    def is_wanted(self, name: str) -> bool:
        """Say whether anything follows a series of this name, or could by its id."""
        if name == LOAD:
            return bool(self._followers[LOAD])
        return any(spelt_as_in(name, known) in known for known in (self.used, self.ids))

    def add(self, name: str, unit: str, values: Floats) -> None:
        """Add one series, of shape (weather years, steps).

        `unit` is "mw", "pu", "pct" for a profile that was given in percent, or "" for none.
        """
        self._check_size(name, values)
        buses = self._draft.buses.values()
        if unit == "mw" or (name == LOAD and not unit and not any(b.p_peak_mw for b in buses)):
            values = self._as_profile(name, values)
        elif name not in self.used:
            is_like_profile = unit or 0 <= values.min() <= values.max() <= 1
            (self._draft.warn if is_like_profile else self._draft.note)(UNFOLLOWED, name)
        elif not unit and values.max() > _LARGEST_BARE_PROFILE:
            raise InputError(
                f"this reaches {values.max():g}, which is a lot for a profile. Name the column "
                f"'{name}_mw' if it is in MW, '{name}_pct' if it is in percent, or '{name}_pu' if "
                "it is per unit."
            )
        else:
            values = self._plausible(name, unit, values)
        self._draft.series[name] = values

    def _plausible(self, name: str, unit: str, values: Floats) -> Floats:
        """Look for percentages that are headed per unit, and the reverse."""
        draft, top = self._draft, values.max()
        sizes = [size for each, size in self._followers[name] if size]
        if unit == "pct" and 0 < top <= 0.0105:
            remark = "These series are headed as percentages, but never pass 1%. Are they per unit"
            draft.warn(f"{remark}, and so a hundred times too small", name, risk="either")
        if not sizes or set(sizes) == {1}:  # then the profile is itself in MW
            return values
        has_units = any(isinstance(each, Generator) for each, _ in self._followers[name])
        if _LARGEST_BARE_PROFILE < top <= (105 if has_units else 150) and not self._is_verbatim:
            remark = "These series are too large to be per unit, and are read as percentages"
            draft.warn(remark, f"{name}_pu", risk="either")
            return values / 100
        if top > (1.5 if has_units else _LARGEST_BARE_PROFILE):
            remark = "These series are read as per unit, though they look like percentages or MW"
            draft.warn(remark, f"{name}_pu (up to {top:.4g})", risk="either")
        return values

    def _check_size(self, name: str, values: Floats) -> None:
        series = self._draft.series
        if name in series:
            raise InputError(f"the series '{name}' is given twice.")
        other, known = next(reversed(series.items()), (name, values))
        if known.shape[1] != values.shape[1] or 1 != len(known) != len(values) != 1:
            raise InputError(
                f"this series has {values.shape[1]} steps in {len(values)} weather year(s), but "
                f"'{other}' has {known.shape[1]} in {len(known)}. Give them the same length."
            )

    def _as_profile(self, name: str, values_mw: Floats) -> Floats:
        followers = self._followers[name] or self._claim(name)
        if len({type(each) for each, _ in followers}) > 1:
            raise InputError(f"'{name}' could be a load or an output. Give them each a profile.")
        first, total = followers[0][0], sum(nominal for _, nominal in followers)
        if isinstance(first, Branch) and not total:
            peak, profile = profile_of(values_mw)
            for each in (each for each, _ in followers if isinstance(each, Branch)):
                self._draft.replace(evolve(each, rating_cont_mva=peak / len(followers) or 1.0))
            return profile
        if not total and len(followers) == 1 and isinstance(first, Bus):
            peak, profile = profile_of(values_mw)
            self._draft.replace(evolve(first, p_peak_mw=peak))
            return profile
        if abs(total) < 1e-9:
            raise InputError(
                "there is no p_peak_mw, p_max_mw or rating by which to share this out."
            )
        if isinstance(first, Generator) and values_mw.max() > total * 1.001:
            self._draft.warn("These series exceed the p_max_mw of their units, and hold", name)
        return values_mw / total

    def _claim(self, name: str) -> list[tuple[Bus | Component, float]]:
        """Give the series to the bus or unit whose id is its name."""
        kinds: list[Mapping[str, Bus | Component]] = [self._draft.buses, self._draft.components]
        exact: list[Bus | Component | None] = [kind[name] for kind in kinds if name in kind]
        groups = self._draft.groups
        exact += [
            self._draft.components[each] for each in groups.get(spelt_as_in(name, groups), ())
        ]
        found: list[tuple[Bus | Component, float]] = []
        for each in exact or [kind.get(spelt_as_in(name, kind)) for kind in kinds]:
            if isinstance(each, Bus | Generator) and not each.profile:
                self._draft.replace(each := evolve(each, profile=name))
                found.append((each, getattr(each, _SCALES[type(each)]["profile"])))
        if not found:
            raise InputError(f"no bus or generator has the profile or the id '{name}'.")
        return found


def names_in_use(elements: Iterable[Bus | Component], models: Any) -> set[str]:
    """Return every name by which a system could refer to a series."""
    named = {getattr(each, field) for each in elements for field in _SCALES.get(type(each), ())}
    return {LOAD, *filter(None, named), *_texts(models)}


def add_loads(draft: Draft, loads_mw: Mapping[str, Floats]) -> None:
    """Give buses a load that changes with time, on top of any constant load that they have."""
    for name, values in loads_mw.items():
        bus, series = draft.buses[name], f"load at {name}"
        peak, draft.series[series] = profile_of(np.atleast_2d(values + bus.p_peak_mw))
        draft.replace(evolve(bus, p_peak_mw=peak, profile=series))


def with_rating(draft: Draft, branch: Branch, rating_mva: Floats | float) -> Branch:
    """Return the branch with a rating, or one for each step. At 0 it may carry nothing."""
    values = np.maximum(np.atleast_2d(rating_mva), 0.0)
    if values.min() == np.inf:
        return evolve(branch, rating_cont_mva=None, rating_profile=None)
    peak, profile = profile_of(np.minimum(values, UNLIMITED_MW))
    if not peak:
        draft.constant_series[_ZERO] = 0.0
        return evolve(branch, rating_cont_mva=1.0, rating_profile=_ZERO)
    if profile.min() == 1:
        return evolve(branch, rating_cont_mva=peak, rating_profile=None)
    draft.series[name := f"rating of {branch.id}"] = profile
    return evolve(branch, rating_cont_mva=peak, rating_profile=name)


def match_profiles(draft: Draft) -> None:
    """Let each profile name its series in any letter case."""
    for each in draft.elements():
        for field in _SCALES.get(type(each), ()):
            if (name := getattr(each, field)) and name not in draft.series:
                change: Any = {field: spelt_as_in(name, draft.series)}
                draft.replace(each := evolve(each, **change))


def profile_of(values_mw: Floats) -> tuple[float, Floats]:
    """Split a series in MW into its largest magnitude and a profile."""
    peak = float(np.abs(values_mw).max())
    return peak, values_mw / (peak or 1.0)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
