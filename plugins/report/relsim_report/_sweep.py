"""One study over a list of values, on common random numbers."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import evolve, frozen

from relsim_framework import (
    ExecutorPlugin,
    InputError,
    Problem,
    Result,
    Study,
    load_study,
    located,
    run,
    suggest,
    time_limit,
    write_csv,
    write_file,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILES = "sweep.csv", "sweep.png"
_FOR_EVER_S = 1e9


@frozen
class Sweep:
    """The results of one study for each value of one key."""

    key: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each value and index."""
        import pandas as pd

        heads, *rows = self._table()
        return pd.DataFrame(rows, columns=heads).set_index(heads[:2])

    def figure(self, index: str = "EENS") -> "Figure":
        """Plot an index, with its 95% intervals, against the values."""
        from relsim_report._plotting.results import curve

        pairs = zip(self.values, self.results, strict=True)
        points = [(label(value), each[index]) for value, each in pairs if index in each.indices]
        if not points:
            known = (name for result in self.results for name in result.indices)
            raise InputError(f"this sweep has no index '{index}'. {suggest(index, known)}")
        return curve(self.key, index, points)

    def _table(self) -> list[list[Any]]:
        heads = "index", "value", "std_error", "ci95_low", "ci95_high", "unit", "converged"
        return [[self.key, *heads]] + [
            [label(value), name, e.value, e.std_error, *e.ci95, e.unit, result.converged]
            for value, result in zip(self.values, self.results, strict=True)
            for name, e in result.indices.items()
        ]


def sweep(
    source: Any,
    key: str,
    values: Iterable[Any],
    *,
    workers: int | None = None,
    executor: str | Mapping[str, Any] | ExecutorPlugin | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **choices: Any,
) -> Sweep:
    """Run a study with the dotted `key` set to each of `values`.

    `source` and `choices` are those of `load_study`, and the rest those of `run`.
    `stop.max_seconds` is shared among the runs.
    """
    settings = choices.pop("settings", {})

    def load(**more: Any) -> Study:
        return load_study(source, settings={**settings, **more["settings"]}, **choices)

    folder = None if out is None else Path(out).expanduser()
    runner = partial(run, workers=workers, executor=executor)
    *_, whole = growing(load, key, list(values), runner, folder, resume, overwrite)
    return whole


def growing(
    load: Callable[..., Study],
    key: str,
    values: list[Any],
    runner: Callable[..., Result],
    out: Path | None,
    resume: bool,
    overwrite: bool,
) -> Iterator[Sweep]:
    """Yield the sweep so far after each run. Every study is checked before the first is run."""
    studies, results = _studies(load, key, values), list[Result]()
    for path in (out / name for name in _FILES) if out and not (resume or overwrite) else ():
        if path.exists():
            raise InputError(f"{path} exists. Pass --resume, --overwrite or another --out.")
    limit = None if key == "stop.max_seconds" else studies[0].stop.max_seconds
    left = limit or 0.0
    for number, study in enumerate(studies, 1):
        if limit:  # a run that ends early leaves its time to the others
            seconds = max(left / (len(studies) + 1 - number), limit / len(studies) / 10)
            study = evolve(study, stop=evolve(study.stop, max_seconds=seconds))
        if results and study.seed == study.drawn_seed:
            study = evolve(study, seed=results[0].seed)
        folder = out and out / str(number)
        begun = not (folder and results) or any(folder.glob("*"))
        with time_limit(_FOR_EVER_S):  # only to read the core's clock, which leaves out compiling
            results.append(runner(study, out=folder, resume=resume and begun, overwrite=overwrite))
            so_far = Sweep(key, tuple(values[:number]), tuple(results))
            if out:
                _save(so_far, out, studies[0].stop.index)
            left -= _FOR_EVER_S - Problem(study).seconds_left
        yield so_far


def label(value: Any) -> Any:
    """Return a number or text as it is, and any other value as text."""
    plain = isinstance(value, Real | str) and not isinstance(value, bool)
    return value if plain else json.dumps(value, default=str)


def _studies(load: Callable[..., Study], key: str, values: list[Any]) -> list[Study]:
    if not values:
        raise InputError(f"a sweep needs at least one value for {key}.")
    studies: dict[str, Study] = {}
    for value in values:
        with located(f"{key} = {label(value)}"):
            study = load(settings={key: value})
            tables = study.to_dict() | ({"seed": None} if study.seed == study.drawn_seed else {})
            if studies.setdefault(repr(tables), study) is not study:
                raise InputError("an earlier value gives the same study. Leave one out.")
    return list(studies.values())


def _save(so_far: Sweep, folder: Path, index: str) -> None:
    from relsim_report._plotting.canvas import rendered

    write_csv(folder / _FILES[0], so_far._table())
    if any(index in result.indices for result in so_far.results):
        write_file(folder / _FILES[1], rendered(so_far.figure(index), "png"))
