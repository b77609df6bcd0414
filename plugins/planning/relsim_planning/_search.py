"""Finds the MW at which two risks are equal, and the range in which they cannot be told apart."""

from collections.abc import Callable

from relsim_framework import Estimate, InputError
from relsim_planning._risk import TIE, Gap

_DOUBLINGS = 8


class Search:
    """`gap_at` rises with the MW. Where it is level at zero, `last` takes the upper end."""

    def __init__(self, gap_at: Callable[[float], Gap], size_mw: float, *, last: bool) -> None:
        self._gap_at, self._size_mw, self._last = gap_at, size_mw, last
        self._tried: dict[float, Gap] = {}

    def at(self, mw: float) -> Gap:
        """Return the gap, measuring it only once."""
        if mw not in self._tried:
            self._tried[mw] = self._gap_at(mw)
        return self._tried[mw]

    def credit(self, *, sampled: bool) -> Estimate:
        """Return the root. Its interval is where the gap's holds zero, as in Fieller's method."""
        within = self._size_mw * (2e-4 if sampled else 1e-8)
        value = self._root(lambda gap: gap.value, within)
        if value is None:
            most = self._size_mw * 2**_DOUBLINGS
            raise InputError(f"the risks do not meet within {most:g} MW. Choose other buses.")
        if all(gap.low == gap.high for gap in self._tried.values()):
            return Estimate(value, 0.0, (value, value), "MW")
        low = min(value, self._root(lambda gap: gap.high, within) or 0.0)
        high = self._root(lambda gap: gap.low, within)
        high = None if high is None else max(value, high)
        error = ((2 * value - low if high is None else high) - low) / 4 if sampled else 0.0
        return Estimate(value, error, (low, high), "MW")

    def _root(self, pick: Callable[[Gap], float], within: float) -> float | None:
        from scipy.optimize import brentq

        def signed(mw: float) -> float:
            found = max(-2.0, min(2.0, pick(self.at(mw))))
            return found if abs(found) > TIE else -TIE if self._last else TIE

        if pick(self.at(0.0)) >= -TIE:
            return 0.0
        if abs(pick(self.at(self._size_mw))) <= TIE:
            return self._size_mw
        if not any(signed(self._size_mw * 2**power) > 0 for power in range(_DOUBLINGS + 1)):
            return None
        above = min(mw for mw in self._tried if signed(mw) > 0)
        below = max(mw for mw in self._tried if mw < above)
        return (
            above if above - below <= within else float(brentq(signed, below, above, xtol=within))
        )
