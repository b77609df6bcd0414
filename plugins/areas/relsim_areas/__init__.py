"""The evaluator `transport`, and the model `storage`, which operates stores under any evaluator."""

from relsim_areas._plugins import StorageModel, Transport
from relsim_framework import EvaluatorPlugin, ModelPlugin, hookimpl

__all__ = ["StorageModel", "Transport"]


@hookimpl
def relsim_evaluators() -> dict[str, type[EvaluatorPlugin]]:
    """Register the evaluator."""
    return {"transport": Transport}


@hookimpl
def relsim_models() -> dict[str, type[ModelPlugin]]:
    """Register the model."""
    return {"storage": StorageModel}
