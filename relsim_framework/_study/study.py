"""A study: a system and the choices of method, checked and ready to run."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal

from attrs import evolve, field, frozen

from relsim_framework._common.options import option, option_fields
from relsim_framework._plugins.bases import (
    EvaluatorPlugin,
    ModelPlugin,
    Plugin,
    RecorderPlugin,
    SamplerPlugin,
    StrategyPlugin,
)
from relsim_framework._plugins.registry import Registry
from relsim_framework._results.estimates import BASIS
from relsim_framework._system.elements import TABLES
from relsim_framework._system.system import System

_Index = Literal["EENS", "EDNS", "NEUE", "LOLE", "LOLP", "LOLF", "LOLD", "PPC", "LOLE_DAYS"]
_By = Literal["bus", "area", "year", "hour", "month-hour", "component", "contingency", "quantile"]


@frozen(kw_only=True)
class Stop:
    """When to stop sampling."""

    cov: float = option(
        0.02,
        "The coefficient of variation (standard error / estimate); 0 runs to a limit below.",
        ge=0,
    )
    index: _Index = option("EENS", "The index that `cov` applies to.")
    max_samples: int | None = option(None, "Stop after this many samples.", ge=1)
    max_seconds: float | None = option(None, "Stop after about this long, learning included.", gt=0)

    @property
    def basis(self) -> str:
        """The tallied index that `index` rests on: LOLE for LOLP, say."""
        return BASIS.get(self.index, self.index)


@frozen(kw_only=True)
class Output:
    """What a result holds besides the system's indices."""

    by: tuple[_By, ...] = option(
        ("bus", "area", "year", "month-hour", "component", "contingency", "quantile"),
        "The breakdowns to keep, where they apply.",
    )


@frozen(kw_only=True, eq=False)
class Study:
    """What `load_study` returns. Vary one with `attrs.evolve`."""

    system: System
    """As it is simulated: scaled, and at peak load if the study says so."""
    models: tuple[ModelPlugin, ...]
    """The default, then the system's own, then the study's."""
    evaluator: EvaluatorPlugin
    sampler: SamplerPlugin
    strategy: StrategyPlugin
    stop: Stop
    output: Output
    seed: int
    drawn_seed: int | None = field(default=None, repr=False)
    """The seed, if it was drawn at random because none was given."""
    registry: Registry = field(repr=False)
    source: Mapping[str, Any] = field(repr=False)
    """The [system] and [[model]] tables that `system` and `models` came from."""
    loaded: System | None = field(default=None, repr=False)
    """The system that `source` gives. If `system` is another, a result holds that one in full."""
    recorders: Mapping[str, RecorderPlugin] = field(factory=dict)
    """By their keys in [output]."""

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of a study file that runs this study again."""
        tables = tables_of(self)
        if self.loaded is not None and self.loaded is not self.system:
            tables["system"] = {"data": system_data(unconditioned(self.system), self.registry)}
        elif given := self.source["system"].get("data"):
            tables["system"]["data"] = system_data(given, self.registry)
        return tables


def tables_of(study: Study) -> dict[str, Any]:
    """Return a study's tables, without the data of a system that was made in Python."""
    names = "evaluator", "sampler", "strategy", "stop", "output"
    system = {**study.source["system"], "data": None}
    tables = {**study.source, "system": system, **{name: getattr(study, name) for name in names}}
    tables = plain(tables, study.registry)
    tables["output"] |= plain({k: _options(v) for k, v in study.recorders.items()}, study.registry)
    return {"seed": study.seed, **tables}


def unconditioned(system: System) -> System:
    """Drop a system's default [system] table, which has been applied and must not be again."""
    return evolve(system, defaults={k: v for k, v in system.defaults.items() if k != "system"})


def system_data(system: System, registry: Registry) -> dict[str, Any]:
    """Return a whole system as the value of the key `system.data`."""
    data: dict[str, Any] = _options(system)
    del data["series"]
    for name in TABLES:
        data[name] = [_options(element, defaults=False) for element in data[name]]
    series = {name: values.tolist() for name, values in system.series.items()}
    return {**plain(data, registry), "series": series}


def plain(value: Any, registry: Registry) -> Any:
    """Return plugins, tables and lists as data that JSON and TOML can hold."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Plugin | Stop | Output):
        name = {"name": registry.name_of(value)} if isinstance(value, Plugin) else {}
        return plain(name | _options(value), registry)
    if isinstance(value, Mapping):
        return {key: plain(item, registry) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item, registry) for item in value]
    if isinstance(value, Path | date):
        return str(value)
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"


def _options(value: object, *, defaults: bool = True) -> dict[str, Any]:
    return {
        key: getattr(value, key)
        for key, option in option_fields(type(value)).items()
        if defaults or getattr(value, key) != option.default
    }
