"""What every reader can add to a file: outage data and time series."""

from abc import abstractmethod
from pathlib import Path

from attrs import frozen

from relsim_formats._cells.files import read_table
from relsim_formats._cells.text import is_garbled
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.energy import to_stores
from relsim_formats._draft.outages import Outage, apply_outages, is_outage_column
from relsim_formats._draft.profiles import match_profiles
from relsim_formats._draft.series import apply_series, series_columns
from relsim_formats._draft.steps import to_common_step
from relsim_framework import (
    Branch,
    Generator,
    InputError,
    Link,
    ReaderPlugin,
    System,
    located,
    option,
)

_NONE = (
    "There is no outage data, so nothing fails unless a model says so. Set system.outages, or "
    "system.generator_mttf_h and system.generator_mttr_h"
)
_SOME = "These have no outage data, and never fail unless a model says so"
_GARBLED = "If these names are garbled, save the file as UTF-8. No figure is affected"


@frozen(kw_only=True)
class Reader(ReaderPlugin):
    """A format, with the options that supply what its files lack.

    A subclass gives `recognises` and `draft`. Outage data and series are then added to the draft.
    """

    outages: str | Path | None = option(None, "A table of outage data, which overrides the file's.")
    series: str | Path | None = option(None, "A table of time series to add.")
    fill_gaps: bool = option(
        False, "Fill short gaps in series, with a warning, and do not refuse them."
    )
    generator_mttf_h: float | None = option(None, "For generators with no outage data.", gt=0)
    generator_mttr_h: float | None = option(None, "For generators with no repair time.", gt=0)
    branch_failure_rate_per_yr: float | None = option(
        None, "For branches and links with no outage data.", gt=0
    )
    branch_repair_h: float | None = option(
        None, "For branches and links with no repair time.", gt=0
    )

    def __attrs_post_init__(self) -> None:
        if self.generator_mttf_h and not self.generator_mttr_h:
            raise InputError("generator_mttf_h is given, so generator_mttr_h is needed too.")
        if self.branch_failure_rate_per_yr and not self.branch_repair_h:
            raise InputError(
                "branch_failure_rate_per_yr is given, so branch_repair_h is needed too."
            )

    @abstractmethod
    def draft(self, path: Path) -> Draft:
        """Return what the file itself holds."""

    def read(self, path: Path) -> System:
        """Return the file's system, completed as the options say."""
        return self.completed(self.draft(path), path)

    def completed(self, draft: Draft, place: object) -> System:
        """Add the side tables and the defaults."""
        if self.series:
            table = read_table(Path(self.series), series_columns(draft))
            apply_series(draft, [table], fill_gaps=self.fill_gaps)
        if self.outages:
            apply_outages(draft, read_table(Path(self.outages), is_outage_column))
        with located(place):
            match_profiles(draft)
            _note_lacking(draft, self._fill(draft))
            to_common_step(draft)
            to_stores(draft)
            self._review(draft)
            if names := [each.id for each in draft.elements() if is_garbled(each.id)]:
                draft.note(_GARBLED, *names)
            return draft.system()

    def _review(self, draft: Draft) -> None:
        """Look for figures that do not fit together, once all are there."""

    def _fill(self, draft: Draft) -> list[str]:
        """Apply the defaults, and return the components that still have no outage data."""
        lacking = []
        for each in list(draft.components.values()):
            if each.id in draft.with_outage_data:
                continue
            if isinstance(each, Generator) and self.generator_mttf_h:
                outage = Outage(self.generator_mttf_h, mttr_h=each.mttr_h or self.generator_mttr_h)
            elif isinstance(each, Branch | Link) and (rate := self.branch_failure_rate_per_yr):
                outage = Outage(rate_per_yr=rate, mttr_h=each.repair_h or self.branch_repair_h)
            else:
                lacking.append(each.id)
                continue
            draft.replace(outage.on(each))
        return lacking


def _note_lacking(draft: Draft, lacking: list[str]) -> None:
    # Converted tables keep their source's remarks. These two are made anew, as data is filled in.
    was_lacking = False
    for name in "notes", "warnings":
        kept = draft.settings.get(name, [])
        draft.settings[name] = [each for each in kept if not each.startswith((_NONE, _SOME))]
        was_lacking |= len(draft.settings[name]) < len(kept)
    if lacking and len(lacking) == len(draft.components) and not draft.settings.get("models"):
        draft.warn(_NONE, risk="low")
    elif lacking := [name for name in lacking if was_lacking or name not in draft.may_be_firm]:
        draft.warn(_SOME, *lacking, risk="low")
