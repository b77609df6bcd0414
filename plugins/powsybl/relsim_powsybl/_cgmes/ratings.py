"""The three ratings, from permanent and temporary limits (PATL and TATL)."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from relsim_formats import Draft

from relsim_powsybl._cgmes.model import Model
from relsim_powsybl._grid import Ratings

_SIDES = {"NONE": "", "ONE": 1, "TWO": 2, "THREE": 3}
_NO_LIMIT = 1e8


class End(NamedTuple):
    """A terminal of one of pypowsybl's elements."""

    id: str
    side: object
    kv: float


class Limits:
    """All sets of limits. pypowsybl selects none where a terminal has several."""

    def __init__(self, model: Model, draft: Draft) -> None:
        self._draft = draft
        self._sets: dict[tuple[str, object], dict[tuple[str, str], dict[int, float]]] = defaultdict(
            dict
        )
        for row in model.rows("loading_limits", show_inactive_sets=True):
            if 0 < row.value < _NO_LIMIT:
                sets = self._sets[row.element_id, _SIDES[row.side]]
                sets.setdefault((row.type, row.group_name), {})[row.acceptable_duration] = row.value

    def ratings(self, name: str, ends: Iterable[End], rated_mva: Any = math.nan) -> Ratings:
        """Return the lowest permanent limit, and the longest and shortest temporary ones."""
        found = [each for end in ends for each in self._at(name, end)]
        if not found and 0 < rated_mva < _NO_LIMIT:
            self._draft.note("With no operational limit, these are given their rated power", name)
            return rated_mva, None, None
        if not found:
            self._draft.warn(
                "These have no operational limit, and may carry any flow", name, risk="low"
            )
            return None, None, None
        normal = min(each[0] for each in found)
        long, short = (min(each[n] for each in found) for n in (1, 2))
        return normal, long if long > normal else None, short if short > long else None

    def _at(self, name: str, end: End) -> Iterable[tuple[float, float, float]]:
        """Yield the ratings in MVA that each kind of limit allows: current, MVA or MW."""
        sets = self._sets.get((end.id, end.side), {})
        for kind in dict.fromkeys(kind for kind, _ in sets):
            groups = [limits for (each, _), limits in sets.items() if each == kind]
            lasting: dict[int, float] = {}
            for seconds, value in (each for limits in groups for each in limits.items()):
                lasting[seconds] = min(value, lasting.get(seconds, math.inf))
            normal = lasting.pop(-1, None) or min(lasting.values())
            factor = math.sqrt(3) * end.kv / 1000 if kind == "CURRENT" else 1.0
            # A set that has only temporary limits is given the lowest as its permanent one.
            own = {g[-1] for g in groups if -1 in g and list(g.values()).count(g[-1]) == 1}
            if len(own) > 1:
                remark = "Of several sets of limits, such as for seasons, the lowest is taken"
                self._draft.warn(remark, name, mw=normal * factor, risk="high")
            long, short = (lasting[pick(lasting)] if lasting else normal for pick in (max, min))
            yield normal * factor, long * factor, short * factor
