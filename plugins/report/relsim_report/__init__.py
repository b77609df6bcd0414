"""A self-contained HTML report, its plots, and sweeps."""

from collections.abc import Callable

from relsim_framework import RecorderPlugin, hookimpl
from relsim_report._report import figures, report_command, write_report
from relsim_report._settings import Standards, Title
from relsim_report._sweep import Sweep, sweep
from relsim_report._sweep_command import sweep_command

__all__ = ["Sweep", "figures", "sweep", "write_report"]


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register the commands."""
    return {"report": report_command, "sweep": sweep_command}


@hookimpl
def relsim_recorders() -> dict[str, type[RecorderPlugin]]:
    """Register `output.title` and `output.standards`."""
    return {"title": Title, "standards": Standards}
