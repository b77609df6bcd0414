"""The checkpoint: a run's tally, and what tells whether another run may add to it.

It holds what the plan saves of itself. Learning is deterministic, so a plan that saves nothing is
learned again. Format 1 had no `learned` and no `largest`, and its samplers drew otherwise.
"""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np
from attrs import asdict, evolve, field, fields, frozen

from relsim_framework._common.errors import InputError, listing
from relsim_framework._common.files import json_text, stored, write_file
from relsim_framework._common.options import option_fields
from relsim_framework._plugins.bases import RecorderPlugin
from relsim_framework._results.tally import Largest, Sums, Tally
from relsim_framework._simulation.batches import Job, Progress, Witness
from relsim_framework._study.study import Study, tables_of
from relsim_framework._system.elements import NO_LIMIT_MVA, Storage
from relsim_framework._system.system import System

FORMAT = 2
_SAME = 1e-4
"""Warm-started solvers move a batch's last digits; a different plan moves far more."""
_SECTIONS = "evaluator", "sampler", "strategy", "output"
_LABELS = "name", "notes", "warnings", "defaults", "calendar", "weather_years"
"""Fields of a system that change no sample."""


@frozen(kw_only=True)
class Checkpoint:
    """All that is kept of an unfinished run."""

    study: Mapping[str, Any]
    system: Mapping[str, str]
    """A digest of each part of the system."""
    versions: Mapping[str, str]
    """Those with which the run began."""
    plan: Mapping[str, float] = field(factory=dict)
    """The plan's exact parts and the shape of its batches."""
    state: Progress = field(factory=Progress)
    learned: Mapping[str, Any] | None = None
    """What the plan saved."""
    drawn_in: int = FORMAT
    """The format of the release that drew the latest batches."""

    @classmethod
    def of(cls, study: Study) -> "Checkpoint":
        """Return the checkpoint of a run that has not begun."""
        tables, versions = json.loads(json_text(tables_of(study))), dict(study.registry.versions)
        return cls(study=tables, system=_digests(study.system), versions=versions)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint, and refuse one that was changed since it was written."""
        with stored(path, "checkpoint", FORMAT) as data:
            run = data["run"]
            if _digest(run) != data["digest"]:
                raise ValueError("its content does not match its digest")
            return cls(**{"drawn_in": data["format"]} | run | {"state": _progress(run["state"])})

    def write(self, path: Path) -> None:
        """Replace the file at `path`."""
        run = asdict(evolve(self, state=evolve(self.state, estimate=None)))
        run = json.loads(json.dumps(run, default=lambda value: value.tolist()))
        write_file(path, json.dumps({"format": FORMAT, "digest": _digest(run), "run": run}) + "\n")

    def with_study(self, study: Study) -> "Checkpoint":
        """Note the study that goes on. Refuse it if more than [stop] or the system's place differ.

        An option or field that a later release adds is no difference while it has its default.
        """
        now = self.of(study)
        plugins = {name: getattr(study, name) for name in _SECTIONS}
        plugins |= {f"model.{n}": model for n, model in enumerate(study.source["model"], 1)}
        harmless = {key for name, each in plugins.items() for key in _at_default(each, name)}
        harmless |= {f"system.{key}" for key in now.study["system"]}  # the digests cover these
        kinds = study.registry.of_kind("recorder").items()
        idle = {name for name, kind in kinds if kind.record is RecorderPlugin.record}
        changes = [
            *_changes(_comparable(self.study, idle), _comparable(now.study, idle), harmless),
            *(
                f"the system's {part} changed"
                for part in {**self.system, **now.system}
                if self.system.get(part) != now.system.get(part)
            ),
        ]
        if changes:
            message = f"this checkpoint is of another run: {listing(changes, 6)}."
            if self.drawn_in < FORMAT and self.system != now.system:
                message += " If the files are the same, the release that wrote it misread them."
            raise InputError(message)
        same_index = self.study["stop"]["index"] == study.stop.index
        state = self.state if same_index else evolve(self.state, history=())
        return evolve(self, study=now.study, state=state)

    def with_plan(self, job: Job) -> "Checkpoint":
        """Note what was learned. Refuse it if the batches so far came from another plan."""
        plan = {**job.plan.known(), "batch_size": 0 if job.independent else job.plan.batch_size}
        state = self.state
        if state.batches and not self._repeats(job, plan):
            # Batches from an earlier release's sampler or plan estimate the same means, as long as
            # the exact parts that are added to them are the same.
            exact = {**self.plan, "batch_size": plan["batch_size"]}
            if self.drawn_in == FORMAT or not _same(exact, plan):
                raise InputError(
                    "the strategy does not repeat the batches in this checkpoint, so they cannot "
                    "be mixed with new ones. It may have learned for another stop.index, or been "
                    "cut short by max_seconds, or a package may have changed."
                )
            earlier = Tally(counts={"_earlier samples": state.tally.samples})
            state = evolve(state, tally=state.tally + earlier, witness=None)
        return evolve(self, plan=plan, state=state, learned=job.plan.saved(), drawn_in=FORMAT)

    def _repeats(self, job: Job, plan: Mapping[str, float]) -> bool:
        if not _same(self.plan, plan):
            return False
        if not (witness := self.state.witness):
            return True
        again = Witness.of(*witness[:2], job(*witness[:2]))
        return _same(dict(enumerate(witness.totals)), dict(enumerate(again.totals)))


def _same(old: Mapping[Any, float], new: Mapping[Any, float]) -> bool:
    close = (math.isclose(old[key] or 0, new[key], rel_tol=_SAME) for key in new)
    return old.keys() == new.keys() and all(close)


def _progress(state: dict[str, Any]) -> Progress:
    tally = state["tally"]
    sums = {
        name: Sums(
            tuple(each["indices"]),
            np.array(each["keys"], np.int64),
            np.array(each["total"], float),
            np.array(each["squares"], float),
        )
        for name, each in tally["sums"].items()
    }
    records = {name: tuple(values) for name, values in tally["records"].items()}
    largest = {
        name: Largest(each["count"], tuple(map(tuple, each["items"])))
        for name, each in tally.get("largest", {}).items()
    }
    return Progress(
        tally=Tally(**tally | {"sums": sums, "records": records, "largest": largest}),
        batches=state["batches"],
        seconds=state["seconds"],
        history=tuple(map(tuple, state["history"])),
        witness=state["witness"] and Witness(*state["witness"]),
    )


def _digest(value: object) -> str:
    def plain(each: Any) -> Any:
        if isinstance(each, np.ndarray):
            return each.shape, blake2b(each.astype("<f8").tobytes()).hexdigest()
        return str(each)

    text = json.dumps(value, sort_keys=True, default=plain)
    return blake2b(text.encode(), digest_size=12).hexdigest()


def _digests(system: System) -> dict[str, str]:
    def counts(field: Any, value: object) -> bool:
        # Format 1's readers left out a store's type, and an emergency rating that is no limit.
        unlimited = field.name.endswith("_term_mva") and value == NO_LIMIT_MVA
        return not (unlimited or field is fields(Storage).unit_type or _is_default(field, value))

    parts = asdict(system, filter=counts)
    return {name: _digest(part) for name, part in parts.items() if name not in _LABELS}


def _is_default(field: Any, value: object) -> bool:
    default = field.default
    if hasattr(default, "factory"):
        return not default.takes_self and repr(value) == repr(default.factory())
    return isinstance(value, str | int | float | tuple | None) and value == default


def _at_default(plugin: object, name: str) -> Iterator[str]:
    """Yield the dotted keys of the options that have their defaults."""
    for key, option in option_fields(type(plugin)).items():
        if _is_default(option, value := getattr(plugin, key)):
            yield f"{name}.{key}"
        yield from _at_default(value, f"{name}.{key}")


def _comparable(study: Mapping[str, Any], idle: Collection[str]) -> dict[str, Any]:
    """Leave out [stop], recorders that tally nothing, and paths: digests cover the system."""
    output = {key: value for key, value in study["output"].items() if key not in idle}
    system = {k: v for k, v in study["system"].items() if not Path(str(v)).is_absolute()}
    models = {str(number): table for number, table in enumerate(study["model"], 1)}
    return {**study, "stop": None, "system": system, "model": models, "output": output}


def _changes(old: Any, new: Any, harmless: Collection[str], *keys: str) -> Iterator[str]:
    """Name the differences, but for `harmless` keys that only `new` has."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in ["name"] if old.get("name") != new.get("name") else old | new:
            yield from _changes(old.get(key), new.get(key), harmless, *keys, key)
    elif old != new and not (old is None and ".".join(keys) in harmless):
        was, now = ("unset" if each is None else f"{json.dumps(each):.60}" for each in (old, new))
        yield f"{'.'.join(keys)} was {was} and is now {now}"
