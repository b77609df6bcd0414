"""A condition-dependent model of ageing components, and failure frequency over time."""

from collections.abc import Callable

from relsim_ageing._frequency import failure_frequency
from relsim_ageing._model import Ageing
from relsim_framework import hookimpl

__all__ = ["Ageing", "failure_frequency"]


@hookimpl
def relsim_models() -> dict[str, type[Ageing]]:
    """Register `ageing`."""
    return {"ageing": Ageing}


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register `relsim failures`."""
    from relsim_ageing._command import failures

    return {"failures": failures}
