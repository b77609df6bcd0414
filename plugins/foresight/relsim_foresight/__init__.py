"""Storage and hydro dispatch with foresight, for the model `storage` of relsim-areas."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from relsim_framework import EvaluatorPlugin, System

if TYPE_CHECKING:
    from relsim_areas.dispatching import Greedy, Rule

__all__ = ["foresight"]


def foresight(
    greedy: "Greedy",
    evaluator: EvaluatorPlugin,
    *,
    lookahead_h: float | None = None,
    shortfalls: str = "short",
    extend: Callable[[Any, System], None] | None = None,
) -> "Rule":
    """Return the rule. The model `storage` calls this with its options."""
    from relsim_foresight._rule import Foresight

    return Foresight(greedy, evaluator, lookahead_h, shortfalls, extend)
