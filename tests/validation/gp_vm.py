"""Repeats the experiments of Yan, Ding, Bie and Wang: `python -m tests.validation.gp_vm`."""

import numpy as np
from attrs import evolve

from relsim_framework import Bus, Generator, System, load_study, run

LOLP = 0.0846574
NAMES = "cross-entropy", "gp-vm"
PAPER = {3000: (22_798, 19_027), 6000: (19_866, 18_416)}


def replicas(source, strategy, seeds, exact, **choices):
    """Return the mean samples for 1% on LOLP, the mean pilot, and the mean relative error."""
    settings = {"system.load": "peak", "stop.index": "LOLP", "output.by": []}
    study = load_study(source, strategy=strategy, settings=settings, **choices)
    found = [run(evolve(study, seed=seed)) for seed in range(seeds)]
    needed = np.mean([each.samples * (each["LOLP"].cov / 0.01) ** 2 for each in found])
    pilot = np.mean([each.evaluations - each.samples for each in found])
    error = np.mean([abs(each["LOLP"].value / exact - 1) for each in found])
    return f"{pilot:,.0f} | {needed:,.0f} | {error:.1%}"


def large_system():
    """1,200 units of 14 to 520 MW, each out for 1% to 12% of the time."""
    rng = np.random.default_rng(0)
    sizes = (rng.choice([20, 50, 100, 200, 400], 1200) * rng.uniform(0.7, 1.3, 1200)).astype(int)
    units = [
        Generator(id=f"G{n}", bus="1", p_max_mw=mw, mttf_h=10 / out - 10, mttr_h=10)
        for n, (mw, out) in enumerate(zip(sizes, rng.uniform(0.01, 0.12, 1200), strict=True))
    ]
    return System(buses=[Bus(id="1", p_peak_mw=0.885 * sizes.sum())], generators=units)


def main():
    for pilot, published in PAPER.items():
        for name, theirs in zip(NAMES, published, strict=True):
            plain = {"name": name, "form": "plain", "pilot": pilot, "elite": 0.02}
            row = replicas("rts79", plain, 10, LOLP, cov=0.01)
            print(f"| `{name}`, plain | {row} | {theirs:,} |", flush=True)
    for name in NAMES:
        print(f"| `{name}`, default | {replicas('rts79', name, 10, LOLP, cov=0.01)} | |")
    system = large_system()
    exact = run(system, evaluator="capacity", strategy="outage-table")["LOLP"].value
    print(f"\nLOLP of 1,200 units: {exact:.4g}")
    for name in NAMES:
        print(f"| `{name}` | {replicas(system, name, 3, exact, evaluator='capacity', cov=0.02)} |")


if __name__ == "__main__":
    main()
