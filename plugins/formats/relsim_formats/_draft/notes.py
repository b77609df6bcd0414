"""What a reader left out or assumed."""

import math

from relsim_framework import listing

UNLIMITED_MW = 1e6


class Notes:
    """Gathers the elements that each remark applies to, so that it is made once."""

    def __init__(self) -> None:
        self._remarks: dict[str, dict[str, None]] = {}

    def add(self, remark: str, *subjects: object) -> None:
        """Make a remark, a sentence without its full stop, about any `subjects`."""
        self._remarks.setdefault(remark, {}).update(dict.fromkeys(map(str, subjects)))

    def bounded(self, limit_mw: float | None, subject: str) -> float:
        """Return a limit on power, with a large one in place of none."""
        if limit_mw is not None and limit_mw != math.inf:
            return limit_mw
        self.add(f"With no limit on their power, these are given {UNLIMITED_MW:.0f} MW", subject)
        return UNLIMITED_MW

    def sentences(self) -> tuple[str, ...]:
        """Return the notes for a `System`."""
        return tuple(
            f"{remark}: {listing(subjects, 12)}." if subjects else f"{remark}."
            for remark, subjects in self._remarks.items()
        )
