"""Do the error bars hold? `python -m tests.calibration [WORD]... [--runs N] [--workers N]`.

Each strategy runs with its default options, stopping rule included, on studies whose answers are
known: a new random system for every run, and the named cases.
"""

import argparse
import os
import sys
from contextlib import nullcontext
from functools import partial

from loky import get_reusable_executor

from tests.calibration import drawn, named
from tests.calibration.trials import HEADS, attempt, verdict

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("words", nargs="*", help="run only the rows that have all these words")
parser.add_argument("--runs", type=int, help="by default 1,000 on random systems, else 200")
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--cov", type=float, help="by default 5%% on random systems, else 2%%")
parser.add_argument("--workers", type=int, default=os.cpu_count())
parser.add_argument("--misses", action="store_true", help="list the seeds that miss or are slow")
given = parser.parse_args()

print(f"| {' | '.join(HEADS)} |", "| --- " * len(HEADS) + "|", sep="\n")
failures, one_thread = 0, {"OPENBLAS_NUM_THREADS": "1"}
alone = given.workers == 1
with nullcontext() if alone else get_reusable_executor(given.workers, env=one_thread) as pool:
    for row in drawn.ROWS + named.ROWS:
        if not all(word in row.label for word in given.words):
            continue
        seeds = range(given.first, given.first + (given.runs or row.runs))
        spread = map if alone else partial(pool.map, chunksize=5)
        found = list(spread(partial(attempt, row, given.cov), seeds))
        cells, passed = verdict(found)
        failures += not passed
        print(f"| {row.label} | {' | '.join(cells)} |{'' if passed else ' FAILS'}", flush=True)
        unfinished, seconds = sum(not f.converged for f in found), sum(f.seconds for f in found)
        print(f"{seconds:.0f} CPU seconds; {unfinished} not converged", file=sys.stderr)
        for seed, each in zip(seeds, found, strict=True):
            odd = not (each.covered["EENS"] and each.converged) or each.seconds > 0.1 * seconds
            if given.misses and odd:
                print(f"seed {seed}: {each.ratio:.3f} of the truth, {each.seconds:.1f} s")
sys.exit(bool(failures))
