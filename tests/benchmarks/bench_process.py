"""What a whole process costs: the wall time before its first sample, and its peak memory."""

import json
import os
import subprocess
import sys
import time

from tests.support import SHARED

OUTAGES = (
    "--set system.generator_mttf_h=950 --set system.generator_mttr_h=50 "
    "--set system.branch_failure_rate_per_yr=0.4 --set system.branch_repair_h=10"
)
POOL = "--set sampler.pool=10000000 --set sampler.resamples=10000000"


def process(source, flags, samples):
    """Return the wall seconds and the peak resident MB of `relsim run`."""
    command = [sys.executable, "-m", "relsim_framework", "run", source, *flags.split(), "--json"]
    command += ["--cov", "0", "--seed", "1", "--set", f"stop.max_samples={samples}"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        assert json.loads(child.stdout.read())["samples"] == samples
        usage = os.wait4(child.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure():
    seconds = sorted(process("rts79", "", 1)[0] for _ in range(5))[2]
    yield f"relsim run rts79, one sample, from start to exit: {seconds:.2f} s"
    for years in 5_000, 50_000:
        yield f"relsim run rts79, {years:,} years: {process('rts79', '', years)[1]:.0f} MB"
    megabytes = process("four-bus-ageing", f"--strategy subspace {POOL}", 10**7)[1]
    yield f"subspace on four-bus-ageing, pools of 1e7: {megabytes:.0f} MB"
    if (path := SHARED / "data" / "matpower" / "case2383wp.m").exists():
        megabytes = process(path, f"--sampler snapshot {OUTAGES}", 4000)[1]
        yield f"dc-opf, case2383wp snapshots: {megabytes:.0f} MB"
