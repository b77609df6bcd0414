"""The keys `output.title` and `output.standards`, which a result carries to its report."""

from collections.abc import Mapping
from typing import Any

from attrs import frozen

from relsim_framework import Problem, RecorderPlugin, Tally, option


class _ForTheReport(RecorderPlugin):
    def report(self, problem: Problem, tally: Tally) -> Mapping[str, Any]:
        """Add nothing: the result's study holds the options."""
        return {}


@frozen(kw_only=True)
class Title(_ForTheReport):
    """The title of the report."""

    text: str = option(help="In place of the system's name.")


@frozen(kw_only=True)
class Standards(_ForTheReport):
    """The most that each index may be over the study's hours, for the report's verdict."""

    LOLE_DAYS: float | None = option(None, "Days, such as 0.1.", ge=0)
    LOLE: float | None = option(None, "Hours, such as 3.", ge=0)
    NEUE: float | None = option(None, "Parts per million of demand, such as 20.", ge=0)
    EENS: float | None = option(None, "MWh.", ge=0)
    LOLF: float | None = option(None, "Events.", ge=0)
    LOLD: float | None = option(None, "Hours for each event.", ge=0)
    EDNS: float | None = option(None, "MW.", ge=0)
    LOLP: float | None = option(None, "A probability.", ge=0, le=1)
    PPC: float | None = option(None, "A probability.", ge=0, le=1)
