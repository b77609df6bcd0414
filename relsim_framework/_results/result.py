"""What a run returns, and how it is stored and tabulated."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from attrs import asdict, field, fields_dict, frozen

from relsim_framework._common.errors import InputError, suggest
from relsim_framework._common.files import json_text, stored, write_csv, write_file
from relsim_framework._results.breakdowns import BREAKDOWNS
from relsim_framework._results.estimates import Breakdown, Estimate
from relsim_framework._results.presenting import html_of

FORMAT = 1
_COLUMNS = "index", "value", "std_error", "ci95_low", "ci95_high", "unit", "note"


@frozen(kw_only=True, repr=False)
class Result:
    """The indices of a study, and all that is needed to judge and repeat them."""

    format: int = FORMAT
    study: Mapping[str, Any]
    """Tables that `run` accepts as they are."""
    seed: int
    versions: Mapping[str, str]
    hours: float
    indices: Mapping[str, Estimate]
    """An index that the method cannot give is absent."""
    buses: Breakdown = field(factory=dict)
    breakdowns: Mapping[str, Breakdown] = field(factory=dict)
    """By area, year, component and whatever else `output.by` names."""
    samples: int
    evaluations: int
    seconds: float
    converged: bool
    diagnostics: Mapping[str, Any]
    warnings: tuple[str, ...]
    network: Mapping[str, tuple[str, ...]] = field(factory=dict)
    """The two buses that each branch and link joins."""
    notes: tuple[str, ...] = ()
    """Those of `warnings` that are a reader's routine remarks."""
    date: str = field(default="", eq=False)
    """The day of the run, as 2030-01-31."""
    overview: Mapping[str, Any] = field(factory=dict)
    """The system at a glance: its size, peak load, energy and capacity by type."""
    outputs: Mapping[str, Any] = field(factory=dict)
    """What recorders gave, such as `events`. In JSON these are keys of their own."""

    def __getitem__(self, index: str) -> Estimate:
        return self.indices[index]

    def __repr__(self) -> str:
        return f"<Result {', '.join(f'{name} {each}' for name, each in self.indices.items())}>"

    @property
    def title(self) -> str:
        """The system, horizon and methods, in one line."""
        system = self.study["system"]
        name = system.get("case") or Path(system.get("path", "")).name
        name = name or system.get("data", {}).get("name") or "System"
        methods = (self.study[kind]["name"] for kind in ("evaluator", "sampler", "strategy"))
        return f"{name} over {self.hours:g} h: {', '.join(methods)}"

    @property
    def cautions(self) -> tuple[str, ...]:
        """Those of `warnings` that bear on the indices."""
        return tuple(each for each in self.warnings if each not in self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        data = asdict(self, filter=lambda field, value: field.name != "note" or bool(value))
        outputs: dict[str, Any] = data.pop("outputs")
        return data | {"cautions": self.cautions} | outputs

    def to_pandas(self, by: str | None = None) -> Any:
        """Return the indices as a DataFrame, or those by "bus" or another breakdown."""
        import pandas as pd

        heads, *rows = self._table(by)
        frame = pd.DataFrame(rows, columns=heads).astype(dict.fromkeys(_COLUMNS[1:-2], float))
        return frame.set_index(heads[: heads.index("value")])

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `result.json` and the CSV tables into `folder`."""
        folder = Path(folder)
        tables = {folder / _file_name(by): by for by in (None, *self._breakdowns)}
        records = {folder / name: rows for name, rows in _record_tables(self.outputs).items()}
        before = result_files(folder)
        make_room(folder, [*before, *tables, *records], overwrite)
        write_file(folder / "result.json", json_text(self.to_dict()) + "\n")
        for path, by in tables.items():
            write_csv(path, self._table(by))
        for path, rows in records.items():
            write_csv(path, rows)
        for path in set(before[1:]) - {*tables, *records}:
            path.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Result":
        """Read an output folder, or a file that holds what `--json` printed."""
        path = Path(path)
        with stored(path / "result.json" if path.is_dir() else path, "result", FORMAT) as data:
            result = cls(
                study=data["study"],
                versions=dict(data["versions"]),
                indices=_estimates(data["indices"]),
                buses=_breakdown(data["buses"]),
                breakdowns={by: _breakdown(table) for by, table in data["breakdowns"].items()},
                converged=bool(data["converged"]),
                diagnostics=dict(data["diagnostics"]),
                warnings=tuple(map(str, data["warnings"])),
                network={name: (str(a), str(b)) for name, (a, b) in data["network"].items()},
                notes=tuple(map(str, data.get("notes", ()))),
                date=str(data.get("date", "")),
                overview=dict(data.get("overview", {})),
                outputs={k: v for k, v in data.items() if k not in (*fields_dict(cls), "cautions")},
                hours=float(data["hours"]),
                seconds=float(data["seconds"]),
                **{key: int(data[key]) for key in ("seed", "samples", "evaluations")},
            )
            _ = result.title  # fails if the study's tables are not there
            return result

    @property
    def _breakdowns(self) -> dict[str, Breakdown]:
        return {**({"bus": self.buses} if self.buses else {}), **self.breakdowns}

    def _table(self, by: str | None) -> list[list[Any]]:
        if by is None:
            return [list(_COLUMNS), *_rows(self.indices)]
        if by not in self._breakdowns:
            raise InputError(f"this result has no table by '{by}'. {suggest(by, self._breakdowns)}")
        split = by == "month-hour"  # a spreadsheet would take "1-12" for a date
        rows = [[*(by.split("-") if split else [by]), *_COLUMNS]]
        for label, indices in self._breakdowns[by].items():
            rows += _rows(indices, *(map(int, label.split("-")) if split else [label]))
        return rows

    def _repr_html_(self) -> str:
        return html_of(self)


def result_files(folder: Path) -> list[Path]:
    """Return the files that a result may have left in `folder`, `result.json` first."""
    names = ["result.json", *map(_file_name, (None, *BREAKDOWNS))]
    with suppress(InputError):
        names += _record_tables(Result.load(folder / "result.json").outputs)
    return [folder / name for name in names]


def make_room(folder: Path, files: Iterable[Path], overwrite: bool, remedy: str = "") -> None:
    """Make the folder. Refuse if any of `files` is there, unless it may be overwritten."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [path for path in files if path.exists()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror}).") from None
    if taken and not overwrite:
        raise InputError(f"{taken[0]} exists. {remedy or 'Overwrite it, or name another folder.'}")


def _file_name(by: str | None) -> str:
    return "indices.csv" if by is None else f"by-{re.sub('[^A-Za-z0-9]', '-', by)}.csv"


def _rows(indices: Mapping[str, Estimate], *labels: object) -> list[list[Any]]:
    return [
        [*labels, name, e.value, e.std_error, *e.ci95, e.unit, e.note]
        for name, e in indices.items()
    ]


def _record_tables(outputs: Mapping[str, Any]) -> dict[str, list[list[Any]]]:
    """Return a table, by its file's name, for each output that is a list of records."""
    return {
        f"{re.sub('[^A-Za-z0-9_]', '-', key)}.csv": _record_table(value)
        for key, value in outputs.items()
        if isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value)
    }


def _record_table(records: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """Lay records out in rows. A list of names is joined, and anything deeper stays in the JSON."""

    def fits(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return all(isinstance(each, str) for each in value)
        return not isinstance(value, Mapping)

    def cell(value: Any) -> Any:
        return "; ".join(value) if isinstance(value, list | tuple) else value

    keys = dict.fromkeys(key for record in records for key in record)
    heads = [key for key in keys if all(fits(record.get(key)) for record in records)]
    return [heads, *([cell(record.get(key)) for key in heads] for record in records)]


def _breakdown(table: Mapping[str, Any]) -> Breakdown:
    return {label: _estimates(row) for label, row in table.items()}


def _estimates(row: Mapping[str, Any]) -> dict[str, Estimate]:
    estimates = {}
    for name, each in row.items():
        low, high = each["ci95"]
        numbers = each["value"], each["std_error"], low
        value, error, low = (math.nan if n is None else float(n) for n in numbers)
        interval = low, None if high is None else float(high)
        estimates[name] = Estimate(
            value, error, interval, str(each["unit"]), str(each.get("note", ""))
        )
    return estimates
