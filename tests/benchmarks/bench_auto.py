"""`auto` against the quickest strategy chosen by hand, on every study of ../shared/reference.csv.

It may take twice as long, plus 2 s. A rival is stopped once it is too slow to tighten that limit.
"""

import csv
import time
import tomllib
from contextlib import suppress

from attrs import evolve

from relsim_framework import InputError, OutOfTime, Registry, RunError, load_study, run
from tests.benchmarks.harness import Row
from tests.support import SHARED

SPARE_SECONDS = 2


def studies():
    """Yield each study's arguments, and the choices that they stand for."""
    rows = csv.DictReader((SHARED / "reference.csv").read_text().splitlines())
    for group, arguments in dict.fromkeys((row["group"], row["arguments"]) for row in rows):
        source, *words = arguments.split()
        choices = {"settings": {}, "seed": 1, "cov": 0.05 if group == "ac" else 0.02}
        for flag, value in zip(words[::2], words[1::2], strict=True):
            if flag == "--set":
                key, value = value.split("=")
                with suppress(tomllib.TOMLDecodeError):
                    value = tomllib.loads(f"value = {value}")["value"]
                choices["settings"][key] = value
            else:
                choices[flag.removeprefix("--")] = value
        yield arguments, SHARED / source if (SHARED / source).exists() else source, choices


def timed(study):
    began = time.process_time()
    return run(study), time.process_time() - began


def rivals(source, choices, chosen, seconds):
    """Yield the time of each other strategy that reaches the target in about `seconds`."""
    for name in sorted(Registry.installed().of_kind("strategy").keys() - {"auto", chosen}):
        with suppress(InputError, RunError, OutOfTime):
            study = load_study(source, strategy=name, **choices)
            # Learning gets only a share of a time limit.
            limit = seconds / study.strategy.learning_share
            result, spent = timed(evolve(study, stop=evolve(study.stop, max_seconds=limit)))
            if result.converged and not result.warnings:
                yield spent, name


def compared(arguments, source, choices):
    study = load_study(source, strategy="auto", **choices)
    result, seconds = timed(study)
    if SPARE_SECONDS < seconds < 10:  # much of that may be the loading of code
        result, seconds = timed(study)
    chosen = result.diagnostics["chosen"]
    assert result.converged, (arguments, result.warnings)
    if seconds <= SPARE_SECONDS:
        return f"auto, {arguments}: {chosen} in {seconds:.2f} s, which no rival can undercut"
    alone = timed(load_study(result.study))[1], chosen
    best = min([alone, *rivals(source, choices, chosen, (seconds - SPARE_SECONDS) / 2)])
    work = f"auto, {arguments}: {chosen} in {seconds:.1f} s, samples"
    allowed = result.samples / (2 * best[0] + SPARE_SECONDS)
    return Row(
        work, result.samples / seconds, f"allowed by {best[1]}'s {best[0]:.1f} s", allowed, 1
    )


def measure():
    if not (SHARED / "reference.csv").exists():
        yield "auto: skipped, as ../shared is absent"
        return
    for study in studies():
        yield compared(*study)
