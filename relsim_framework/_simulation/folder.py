"""A run's output folder: what may be written there, and when."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from attrs import evolve

from relsim_framework._common.errors import InputError, RunError, listing, located
from relsim_framework._results.result import Result, make_room, result_files
from relsim_framework._simulation.batches import Job, Progress
from relsim_framework._simulation.checkpoint import Checkpoint
from relsim_framework._study.study import Study

_EVERY_S = 2.0
_TIME_SHARE = 0.02
"""Checkpoints come less often than `_EVERY_S` if they would take more of the run than this."""


class Folder:
    """Keeps one run's checkpoint and result."""

    def __init__(self, path: Path, study: Study, resume: bool, overwrite: bool) -> None:
        self.path, self.file, self.study = path, path / "checkpoint.json", study
        self._stale = result_files(path) if overwrite else []
        self._due, self._unsaved = 0.0, False
        if resume:
            self._resume()
            return
        remedy = (
            "Pass --resume to go on with that run, --overwrite to replace it, or another --out."
        )
        make_room(path, [*result_files(path), self.file], overwrite, remedy)
        self.checkpoint = Checkpoint.of(study)

    def _resume(self) -> None:
        if not self.file.exists():
            raise InputError(f"{self.path}: there is no checkpoint to resume. Leave out --resume.")
        self.checkpoint = Checkpoint.read(self.file)
        if self.study.seed == self.study.drawn_seed:
            self.study = evolve(self.study, seed=self.checkpoint.study["seed"])
        with located(self.file):
            self.checkpoint = self.checkpoint.with_study(self.study)

    @property
    def state(self) -> Progress:
        """The latest state that a run may go on from."""
        return self.checkpoint.state

    @property
    def learned(self) -> Mapping[str, Any] | None:
        """What the plan behind the batches so far saved of itself."""
        return self.checkpoint.learned if self.state.batches else None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Claim the folder, and leave the latest checkpoint in it however the run ends."""
        if claimed := not self.file.exists():
            self.checkpoint.write(self.file)
        try:
            try:
                yield
            finally:
                if self._unsaved:
                    self._write()
        except InputError:
            if claimed and not self.state.batches:
                self.file.unlink()
            raise
        except RunError as error:
            remedy = f"Once that is put right, --resume goes on from {self.file}."
            raise RunError(f"{error} {remedy}") from error

    def begin(self, job: Job) -> None:
        """Check that `job` may add to the batches so far."""
        with located(self.file):
            self.checkpoint = self.checkpoint.with_plan(job)

    def keep(self, state: Progress) -> None:
        """Note a state, and write it if one is due."""
        # A batch that `max_samples` cut short is not kept, so that a longer run draws it whole.
        if state.tally.samples != self.study.stop.max_samples or self.checkpoint.plan["batch_size"]:
            self.checkpoint, self._unsaved = evolve(self.checkpoint, state=state), True
        if self._unsaved and time.monotonic() >= self._due:
            self._write()

    def finish(self, result: Result) -> Result:
        """Write the checkpoint and then the result, which names any earlier release behind it."""
        began = self.checkpoint.versions.items() if self.state.batches else ()
        if other := [f"{name} {v}" for name, v in began if result.versions.get(name, v) != v]:
            warning = f"This run began with other versions: {listing(other, 3)}."
            result = evolve(result, warnings=(*result.warnings, warning))
        self._write()
        result.save(self.path, overwrite=True)
        return result

    def _write(self) -> None:
        began = time.monotonic()
        self.checkpoint.write(self.file)
        while self._stale:
            self._stale.pop().unlink(missing_ok=True)
        self._due = began + max(_EVERY_S, (time.monotonic() - began) / _TIME_SHARE)
        self._unsaved = False
