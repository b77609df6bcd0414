"""A study: a system and the choices of method, checked and ready to run."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal

from attrs import field, frozen

from relsim_framework._common.options import option, option_fields
from relsim_framework._plugins.bases import (
    EvaluatorPlugin,
    ModelPlugin,
    Plugin,
    SamplerPlugin,
    StrategyPlugin,
)
from relsim_framework._plugins.registry import Registry
from relsim_framework._results.estimates import BASIS
from relsim_framework._system.system import System

_Index = Literal["EENS", "EDNS", "NEUE", "LOLE", "LOLP", "LOLF", "LOLD", "PPC", "LOLE_DAYS"]
_By = Literal["bus", "area", "year", "hour", "month-hour", "component", "contingency", "quantile"]


@frozen(kw_only=True)
class Stop:
    """When to stop sampling."""

    cov: float = option(0.02, "Standard error over estimate; 0 runs to a limit below.", ge=0)
    index: _Index = option("EENS", "The index that `cov` applies to.")
    max_samples: int | None = option(None, "Stop after this many samples.", ge=1)
    max_seconds: float | None = option(None, "Stop after about this long.", gt=0)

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

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of a study file that runs this study again."""
        names = "evaluator", "sampler", "strategy", "stop", "output"
        tables = {**self.source, **{name: getattr(self, name) for name in names}}
        return {"seed": self.seed, **self._plain(tables)}

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Plugin | Stop | Output):
            name = {"name": self.registry.name_of(value)} if isinstance(value, Plugin) else {}
            return self._plain(
                name | {key: getattr(value, key) for key in option_fields(type(value))}
            )
        if isinstance(value, Mapping):
            return {key: self._plain(item) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        if isinstance(value, Path | date):
            return str(value)
        if isinstance(value, str | int | float):
            return value
        return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
