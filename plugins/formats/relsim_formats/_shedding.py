"""Finds the generators that stand for load shedding, as a model for optimisation often has."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from relsim_formats._draft.draft import Draft

_LEAST_COST = 1000.0
"""For a MWh. Values of lost load lie above this in any currency."""
_LEAST_RATIO = 3.0
"""Of that cost to the next lower, since in some currencies every unit costs more."""
_SURELY = re.compile(r"load ?shed|lost ?load|\bvoll\b|unserved|not ?(served|supplied)")
_LIKELY = re.compile(r"\b(shed\w*|curtail\w*|ens|slack|deficit|short\w+|dummy|unmet)\b")
_PLANT = re.compile(r"gas|[oc]cgt|coal|lignite|\boil|diesel|nuclear|bio|hydro|peak|lng|\bng\b|chp")


class Offer(NamedTuple):
    """A generator, as far as it matters here."""

    id: str
    label: str
    """Its name and type."""
    cost_per_mwh: float
    mw: float
    load_mw: float
    """The peak at its bus."""


def leave_out_stand_ins(draft: Draft, offers: Sequence[Offer], peak_mw: float) -> set[str]:
    """Return the ids of those that stand for load shedding, whose output is the loss of load."""
    costs = sorted({each.cost_per_mwh for each in offers})
    steps = (high for low, high in pairwise(costs) if high >= max(_LEAST_COST, _LEAST_RATIO * low))
    dear_from, found = min(steps, default=float("inf")), set()
    # If the cheaper units fall far short, the dear ones may be the thermal fleet.
    are_spare = sum(each.mw for each in offers if each.cost_per_mwh < dear_from) >= peak_mw / 2
    for each in offers:
        words = " ".join(re.findall("[a-z]+", each.label.lower()))
        is_dear = each.cost_per_mwh >= dear_from and not _PLANT.search(words)
        if _SURELY.search(words) or (is_dear and _LIKELY.search(words)):
            draft.leave_out(each.id, why="Stand-ins for load shedding, and left out")
        elif not is_dear:
            continue
        elif are_spare and each.mw >= 0.999 * (each.load_mw if each.load_mw > 0 else peak_mw):
            draft.left_out[each.id] = frozenset()
            draft.warn(
                "From their cost and size, these stand for load shedding, and are left out. If one "
                "is a real unit, lower its cost",
                each.id,
                mw=min(each.mw, peak_mw),
                risk="high",
            )
        else:
            draft.warn(
                "These cost as much as lost load, but are counted as supply. If one stands for "
                "load shedding, remove it",
                each.id,
                mw=each.mw,
                risk="low",
            )
            continue
        found.add(each.id)
    return found
