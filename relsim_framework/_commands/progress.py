"""Shows how far a run has come: a bar on a terminal, and a line now and then in a log."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from relsim_framework._commands.display import console
from relsim_framework._common.clock import now, watched_by
from relsim_framework._simulation.batches import Progress
from relsim_framework._study.study import Study

_PATIENCE_S = 3.0
_PREPARING = "Preparing. A first run spends a while compiling; later runs reuse that."
_FIRST_LINE_S = 5.0
_LONG_S = 60.0


@contextmanager
def progress_bar(study: Study) -> Iterator[Callable[[Progress], None]]:
    """Show progress in learning, and give the function that shows it in sampling."""
    errors = console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Bar(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        display = _Display(study, errors, bar)
        display.notice.start()
        try:
            with watched_by(display.learning):
                yield display.sampling
        finally:
            display.notice.cancel()


class _Display:
    def __init__(self, study: Study, errors: Console, bar: Bar) -> None:
        self.study, self.errors, self.bar = study, errors, bar
        self.task = bar.add_task("preparing", total=1)
        self.notice = threading.Timer(_PATIENCE_S, errors.print, [_PREPARING])
        self.next_line, self.evaluations, self.began, self.sampled = _FIRST_LINE_S, 0, now(), False
        registry = study.registry
        crude = registry.name_of(study.strategy) == "crude"
        self.may_advise = crude and "auto" in registry.of_kind("strategy")

    def learning(self, evaluations: int) -> None:
        self.evaluations += evaluations
        if not self.sampled and (seconds := now() - self.began) > 1:
            self.notice.cancel()
            self._show(f"learning, {self.evaluations:,} evaluations", 0, seconds)

    def sampling(self, state: Progress) -> None:
        self.notice.cancel()
        self.sampled, stop = True, self.study.stop
        cov = state.estimate.cov if state.estimate else math.inf
        error = f"{cov:.2%} on {stop.index}" if cov < math.inf else "no loss of load yet"
        done = max(
            (stop.cov / cov) ** 2 if cov else 0,
            state.tally.samples / (stop.max_samples or math.inf),
            state.seconds / (stop.max_seconds or math.inf),
        )
        seconds = state.seconds * (state.batches > 1)  # the first batch also starts workers
        self._show(f"{state.tally.samples:,} samples, {error}", done, seconds)
        if self.may_advise and seconds > _PATIENCE_S and stop.cov:
            self._advise(state, done, cov)

    def _advise(self, state: Progress, done: float, cov: float) -> None:
        """Say once how long a slow run will take. With no loss yet, take it that one is due."""
        total_s = state.seconds / max(done, self.study.stop.cov**2 * (cov == math.inf), 1e-12)
        if total_s > _LONG_S * (1 + 2 * min(cov, 1)):  # well beyond the doubt in that figure
            self.may_advise = False
            about = "at least" if cov == math.inf else "about"
            self.errors.print(
                f"At this rate the run will take {about} {_in_words(total_s)}. "
                "--strategy auto may be far quicker.",
                soft_wrap=True,
            )

    def _show(self, text: str, done: float, seconds: float) -> None:
        self.bar.update(self.task, completed=min(done, 0.99), description=text)
        if not self.errors.is_terminal and seconds >= self.next_line:
            self.errors.print(f"{seconds:.0f} s: {text}")
            self.next_line = min(2 * seconds, seconds + 60)


def _in_words(seconds: float) -> str:
    for unit, size in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
