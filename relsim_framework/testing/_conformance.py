"""Chooses the checks that apply to a plugin, by its kind and what it declares."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any

import attrs
import cloudpickle

from relsim_framework._plugins.bases import (
    EvaluatorPlugin,
    ModelPlugin,
    Plugin,
    SamplerPlugin,
    StrategyPlugin,
)
from relsim_framework._random.processes import Horizon
from relsim_framework._system.system import System
from relsim_framework.testing import _evaluators, _features, _models, _samplers, _strategies
from relsim_framework.testing._assertions import require
from relsim_framework.testing._scenarios import small_system, two_state_chains

_BY_KIND: dict[type, Mapping[Any, Any]] = {
    ModelPlugin: _models.CHECKS,
    EvaluatorPlugin: _evaluators.CHECKS | _features.CHECKS,
    SamplerPlugin: _samplers.CHECKS,
    StrategyPlugin: _strategies.CHECKS,
}


def checks(plugin: Plugin, system: System | None = None) -> list[Callable[[], None]]:
    """Return the checks of a model, evaluator, sampler or strategy, each with a `__name__`.

    A check raises `AssertionError` if the plugin fails it. `system` replaces `small_system()`,
    for a plugin that needs something which that lacks.
    """
    kind = next((table for base, table in _BY_KIND.items() if isinstance(plugin, base)), None)
    if kind is None:
        raise TypeError(f"{plugin!r} is no instance of a model, evaluator, sampler or strategy")
    chosen = [check for check, need in kind.items() if need is None or need in plugin.provides]
    system = system or small_system()
    return [
        update_wrapper(partial(check, plugin, system), check)
        for check in (is_described_and_can_be_sent, has_what_it_declares, *chosen)
    ]


def is_described_and_can_be_sent(plugin: Plugin, system: System) -> None:
    """It has a summary and options for `relsim plugins`, and reaches a worker unchanged."""
    require(inspect.cleandoc(type(plugin).__doc__ or ""), "it needs a docstring of its own")
    require(attrs.has(type(plugin)), "it must be an attrs class, whose fields are its options")
    require(cloudpickle.loads(cloudpickle.dumps(plugin)) == plugin, "a copy of it is not equal")


def has_what_it_declares(plugin: Plugin, system: System) -> None:
    """What it builds has every method of the capabilities in `provides`."""
    built: object = None
    if isinstance(plugin, EvaluatorPlugin):
        built = plugin.build(system)
    elif isinstance(plugin, SamplerPlugin):
        built = plugin.build(system, two_state_chains(system), Horizon(system.hours))
    for capability in plugin.provides:
        names = (name for name in dir(capability) if not name.startswith("_"))
        missing = [name for name in names if not hasattr(built, name)]
        require(not missing, f"it provides {capability.__name__}, but lacks {', '.join(missing)}")
