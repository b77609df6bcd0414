"""The checkpoint: a run's tally, and what tells whether another run may add to it.

It holds no plan. Learning is deterministic, so a resumed run learns again.
"""

import json
import math
from collections.abc import Iterator, Mapping
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np
from attrs import asdict, evolve, field, frozen

from relsim_framework._batches import Job, Progress, Witness
from relsim_framework._errors import InputError, listing
from relsim_framework._files import json_text, stored, write_file
from relsim_framework._study import Study
from relsim_framework._system import System
from relsim_framework._tally import Sums, Tally

FORMAT = 1
_SAME = 1e-4
"""Warm-started solvers move a batch's last digits; a different plan moves far more."""


@frozen(kw_only=True)
class Checkpoint:
    """All that is kept of an unfinished run."""

    study: Mapping[str, Any]
    system: Mapping[str, str]
    """A digest of each part of the system."""
    versions: Mapping[str, str]
    plan: Mapping[str, float] = field(factory=dict)
    """The plan's exact parts and the shape of its batches."""
    state: Progress = field(factory=Progress)

    @classmethod
    def of(cls, study: Study) -> "Checkpoint":
        """Return the checkpoint of a run that has not begun."""
        tables, versions = json.loads(json_text(study.to_dict())), dict(study.registry.versions)
        return cls(study=tables, system=_digests(study.system), versions=versions)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint, and refuse one that was changed since it was written."""
        with stored(path, "checkpoint", FORMAT) as data:
            run = data["run"]
            if _digest(run) != data["digest"]:
                raise ValueError("its content does not match its digest")
            return cls(**run | {"state": _progress(run["state"])})

    def write(self, path: Path) -> None:
        """Replace the file at `path`."""
        run = asdict(evolve(self, state=evolve(self.state, estimate=None)))
        run = json.loads(json.dumps(run, default=lambda value: value.tolist()))
        write_file(path, json.dumps({"format": FORMAT, "digest": _digest(run), "run": run}) + "\n")

    def check_study(self, now: "Checkpoint") -> None:
        """Refuse another study, system or release. [stop] may change, and the system may move."""
        changes = [
            *_changes(_comparable(self.study), _comparable(now.study)),
            *(
                f"the system's {part} changed"
                for part in {**self.system, **now.system}
                if self.system.get(part) != now.system.get(part)
            ),
            *(
                f"{package} was version {old} and is now {new}"
                for package, old in self.versions.items()
                if (new := now.versions.get(package, old)) != old
            ),
        ]
        if changes:
            raise InputError(f"this checkpoint is of another run: {listing(changes, 6)}.")

    def with_plan(self, job: Job) -> "Checkpoint":
        """Note what was learned. Refuse it if the batches so far came from another plan."""
        plan = {**job.plan.known(), "batch_size": 0 if job.independent else job.plan.batch_size}
        if self.state.batches:
            before, after = [*map(self.plan.get, plan)], [*plan.values()]
            if witness := self.state.witness:
                before += witness.totals
                after += Witness.of(*witness[:2], job(*witness[:2])).totals
            if (plan.keys(), len(after)) != (self.plan.keys(), len(before)) or not all(
                math.isclose(a or 0, b, rel_tol=_SAME) for a, b in zip(before, after, strict=True)
            ):
                raise InputError(
                    "the strategy does not repeat the batches in this checkpoint, so they cannot "
                    "be mixed with new ones. A plugin or library may have changed."
                )
        return evolve(self, plan=plan)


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
    return Progress(
        tally=Tally(**tally | {"sums": sums, "records": records}),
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
    parts = asdict(system, filter=lambda field, _: field.name not in ("name", "notes", "defaults"))
    return {name: _digest(part) for name, part in parts.items()}


def _comparable(study: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out [stop], and the system's paths: its digests say whether the data changed."""
    system = {k: v for k, v in study["system"].items() if not Path(str(v)).is_absolute()}
    return {**study, "stop": None, "system": system}


def _changes(old: Any, new: Any, *keys: str) -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and keys == ("model",):
        old, new = ({str(n): table for n, table in enumerate(each, 1)} for each in (old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in ["name"] if old.get("name") != new.get("name") else old | new:
            yield from _changes(old.get(key), new.get(key), *keys, key)
    elif old != new:
        was, now = ("unset" if each is None else f"{json.dumps(each):.60}" for each in (old, new))
        yield f"{'.'.join(keys)} was {was} and is now {now}"
