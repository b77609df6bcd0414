"""Run every benchmark, or those named, on one core: `python -m tests.benchmarks [NAME]...`.

Each `bench_NAME.py` has a generator `measure()` of rows, or of lines of text.
"""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

for library in "OMP", "OPENBLAS", "MKL", "NUMBA":
    os.environ[f"{library}_NUM_THREADS"] = "1"

found = sorted(
    file.stem.removeprefix("bench_") for file in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(found):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from: {', '.join(found)}.")
if len(names := sys.argv[1:] or found) > 1:  # each starts afresh, without the others' peers
    sys.exit(max([subprocess.call([sys.executable, "-m", __package__, name]) for name in names]))
misses = 0
for row in import_module(f"tests.benchmarks.bench_{names[0]}").measure():
    if not isinstance(row, str):
        ratio = row.ours / row.theirs
        misses += ratio < row.target
        row = (
            f"{row.work}: {row.ours:,.1f}/s; {row.peer}: {row.theirs:,.1f}/s; {ratio:.3g}x "
            f"(target {row.target:g}x{', MISSED' if ratio < row.target else ''})"
        )
    print(row, flush=True)
sys.exit(bool(misses))
