"""The hooks. Each returns what a package registers, by the name that users give.

A package names its module under the entry-point group `relsim`. That module must be light:
it imports solvers and compiled code only when something is built.
"""

from collections.abc import Callable, Mapping

import pluggy

from relsim_framework._plugins.bases import (
    CasePlugin,
    EvaluatorPlugin,
    ExecutorPlugin,
    ModelPlugin,
    ReaderPlugin,
    RecorderPlugin,
    SamplerPlugin,
    StrategyPlugin,
)

__all__ = ["hookimpl"]

hookimpl = pluggy.HookimplMarker("relsim")
_hookspec = pluggy.HookspecMarker("relsim")


@_hookspec
def relsim_models() -> Mapping[str, type[ModelPlugin]] | None:
    """Register component models."""


@_hookspec
def relsim_evaluators() -> Mapping[str, type[EvaluatorPlugin]] | None:
    """Register evaluators."""


@_hookspec
def relsim_samplers() -> Mapping[str, type[SamplerPlugin]] | None:
    """Register samplers."""


@_hookspec
def relsim_strategies() -> Mapping[str, type[StrategyPlugin]] | None:
    """Register strategies."""


@_hookspec
def relsim_cases() -> Mapping[str, type[CasePlugin]] | None:
    """Register built-in systems."""


@_hookspec
def relsim_readers() -> Mapping[str, type[ReaderPlugin]] | None:
    """Register file formats."""


@_hookspec
def relsim_recorders() -> Mapping[str, type[RecorderPlugin]] | None:
    """Register keys of [output]."""


@_hookspec
def relsim_executors() -> Mapping[str, type[ExecutorPlugin]] | None:
    """Register places where batches can run."""


@_hookspec
def relsim_commands() -> Mapping[str, Callable[..., None]] | None:
    """Register subcommands of `relsim`: functions with Typer annotations."""
