"""Planners' questions: standards, changes, upgrades, events and capacity credit."""

from collections.abc import Callable

from relsim_framework import RecorderPlugin, hookimpl
from relsim_planning._commands.credit import efc_command, elcc_command
from relsim_planning._commands.questions import diff_command, target_command, upgrades_command
from relsim_planning._commands.replay import replay_command
from relsim_planning._credit import Credit, efc, elcc
from relsim_planning._diff import Difference, diff
from relsim_planning._events.recorder import Events
from relsim_planning._events.replaying import Replay, replay
from relsim_planning._target import Target, target
from relsim_planning._upgrades.ranking import Upgrades, upgrades

__all__ = [
    "Credit",
    "Difference",
    "Replay",
    "Target",
    "Upgrades",
    "diff",
    "efc",
    "elcc",
    "replay",
    "target",
    "upgrades",
]


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register the commands."""
    return {
        "target": target_command,
        "diff": diff_command,
        "upgrades": upgrades_command,
        "replay": replay_command,
        "elcc": elcc_command,
        "efc": efc_command,
    }


@hookimpl
def relsim_recorders() -> dict[str, type[RecorderPlugin]]:
    """Register `output.events`."""
    return {"events": Events}
