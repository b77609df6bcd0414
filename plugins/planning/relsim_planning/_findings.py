"""What the answers to all the planning questions hold, and how they are stored."""

from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from attrs import asdict, field, frozen

from relsim_framework import Estimate, InputError, Study, write_csv, write_file
from relsim_framework.cli import json_text
from relsim_planning._pairing.runs import Runs

Folder: TypeAlias = str | PathLike[str]
HEADS = "value", "std_error", "ci95_low", "ci95_high", "unit", "note"


@frozen(kw_only=True)
class Finding:
    """The part that every answer has."""

    format: int = 1
    command: str = ""
    study: Mapping[str, Any]
    seed: int
    samples: int
    """Behind each of the indices that were compared."""
    seconds: float
    converged: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """Those of `warnings` that are routine, or come from runs that only led up to the answer."""
    hours: float = 0.0
    date: str = field(default="", eq=False)
    overview: Mapping[str, Any] = field(factory=dict)
    """The system at a glance."""
    versions: Mapping[str, str] = field(factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return asdict(self, filter=lambda field, value: field.name != "note" or bool(value))

    def to_pandas(self) -> Any:
        """Return the table that `save` writes, as a DataFrame."""
        import pandas as pd

        heads, *rows = self._table()
        frame = pd.DataFrame(rows, columns=heads).astype(dict.fromkeys(HEADS[:4], float))
        return frame.set_index(heads[: -len(HEADS)])

    def save(self, folder: Folder, *, overwrite: bool = False) -> None:
        """Write `result.json`, which `relsim report` takes, and a CSV table into `folder`."""
        folder = make_room(folder, self.command, overwrite)
        write_file(folder / "result.json", json_text(self.to_dict()) + "\n")
        write_csv(folder / f"{self.command}.csv", self._table())

    def _table(self) -> list[list[Any]]:
        found = {
            key: v for key, v in asdict(self, recurse=False).items() if isinstance(v, Estimate)
        }
        return [["figure", *HEADS], *([key, *cells(each)] for key, each in found.items())]


def cells(estimate: Estimate) -> list[Any]:
    """Return what stands under `HEADS`."""
    return [estimate.value, estimate.std_error, *estimate.ci95, estimate.unit, estimate.note]


def shared_fields(study: Study, runs: Runs) -> dict[str, Any]:
    """Return the fields that describe a study, and the runs that were made of it."""
    return runs.summary() | {
        "study": study.to_dict(),
        "seed": study.seed,
        "hours": runs.problem.horizon.hours,
        "date": date.today().isoformat(),
        "overview": runs.problem.overview,
        "versions": dict(study.registry.versions),
    }


def make_room(folder: Folder, command: str, overwrite: bool) -> Path:
    """Make the folder. Refuse if it holds a run, or an answer that may not be overwritten."""
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [p for p in (folder / "result.json", folder / f"{command}.csv") if p.exists()]
        holds_run = any((folder / name).exists() for name in ("checkpoint.json", "indices.csv"))
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror}).") from None
    if holds_run:
        raise InputError(f"{folder} holds the result of a run. Name another folder.")
    if taken and not overwrite:
        raise InputError(f"{taken[0]} exists. Pass --overwrite to replace it, or another --out.")
    return folder
