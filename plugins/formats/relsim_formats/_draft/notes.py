"""What a reader left out or assumed: routine notes, and warnings that bear on the answer."""

import math
from typing import Literal, TypeAlias

from relsim_framework import listing

UNLIMITED_MW = 1e6
Risk: TypeAlias = Literal["low", "high", "either"]
"""Which way the computed risk errs."""
_RISKS = {
    "low": " The risk may be understated.",
    "high": " The risk may be overstated.",
    "either": " The risk may be too high or too low.",
    None: "",
}


class Notes:
    """Gathers the elements that each remark applies to, so that it is made once."""

    def __init__(self) -> None:
        self._notes: dict[str, dict[str, None]] = {}
        self._warnings: dict[tuple[str, Risk | None], dict[tuple[str, ...], float]] = {}

    def add(self, remark: str, *subjects: object) -> None:
        """Make a routine remark, a sentence without its full stop, about any `subjects`."""
        self._notes.setdefault(remark, {}).update(dict.fromkeys(map(str, subjects)))

    def warn(
        self, remark: str, *subjects: object, mw: float = 0.0, risk: Risk | None = None
    ) -> None:
        """Make a remark that bears on the answer. `mw`, of these subjects, is summed over calls."""
        self._warnings.setdefault((remark, risk), {})[tuple(map(str, subjects))] = abs(mw)

    def bounded(self, limit_mw: float | None, subject: str) -> float:
        """Return a limit on power, with a large one in place of none."""
        if limit_mw is not None and limit_mw != math.inf:
            return limit_mw
        self.add(f"With no limit on their power, these are given {UNLIMITED_MW:.0f} MW", subject)
        return UNLIMITED_MW

    def sentences(self) -> tuple[str, ...]:
        """Return the routine notes. A remark that is also a warning is made once, as that."""
        warned = {remark for remark, _ in self._warnings}
        routine = (each for each in self._notes.items() if each[0] not in warned)
        return tuple(f"{_about(remark, list(names))}." for remark, names in routine)

    def warnings(self) -> tuple[str, ...]:
        """Return `System.warnings`."""
        sentences = []
        for (remark, risk), calls in self._warnings.items():
            named = (
                name for subjects in (*calls, self._notes.get(remark, ())) for name in subjects
            )
            names = list(dict.fromkeys(named))
            mw = sum(calls.values())
            size = f" ({mw:,.0f} MW)" if mw >= 1000 else f" ({mw:.4g} MW)" if mw else ""
            sentences.append(f"{_about(remark, names)}{size}.{_RISKS[risk]}")
        return tuple(sentences)


def _about(remark: str, names: list[str]) -> str:
    return f"{remark}: {listing(names, 12)}" if names else remark
