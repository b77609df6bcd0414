"""The series that a model's option names."""

from relsim_framework import Floats, InputError, System, suggest


def named_series(system: System, option: str, name: str) -> Floats:
    """Return the series, (weather years, steps), or say which there are."""
    if name not in system.series:
        raise InputError(f"{option}: no series is named '{name}'. {suggest(name, system.series)}")
    return system.series[name]
