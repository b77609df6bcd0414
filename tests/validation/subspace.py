"""Figures for docs/validation/subspace.md: `python -m tests.validation.subspace [PART]...`."""

import sys
import time

import numpy as np

from relsim_framework import run

REFERENCE_MWH = {"total": 0.07578, "3 + 4": 0.002859, "2 + 4": 0.004940, "2 + 3": 0.06798}
"""From 4e8 trajectories for each transformer. Line 1 makes no difference to a loss."""
CRUDE = {"strategy": "crude", "settings": {"stop.max_samples": 10**6}}
SUBSPACE = {
    "strategy": "subspace",
    # With a pool for the nominal masses and at most five for the pilot, these make 10^6.
    "sampler": {"pool": 25_000, "resamples": 12_500, "bottleneck_pool": 1},
    "settings": {"stop.max_samples": 34 * 12_500},
}
TRANSFORMERS = {"name": "ageing", "components": ["L7", "L1[4-7]"], "health_index": 0.8}


def energies(result):
    """Return EENS in all and for each contingency, whether or not line 1 is out as well."""
    table = result.breakdowns["contingency"]
    found = {name: row["EENS"].value for name, row in table.items()}
    pairs = [found.get(name, 0) + found.get(f"1 + {name}", 0) for name in list(REFERENCE_MWH)[1:]]
    return [result["EENS"].value, *pairs]


def errors(runs=100):
    """The thesis's table 4, from independent runs with equally many trajectories."""
    truth, rmse = np.array(list(REFERENCE_MWH.values())), []
    yield f"| EENS, kWh | {' | '.join(REFERENCE_MWH)} |"
    for choices in SUBSPACE, CRUDE:
        settings = {**choices["settings"], "output.by": ["contingency"]}
        options = choices | {"settings": settings}
        results = [run("four-bus-ageing", cov=0, seed=seed, **options) for seed in range(runs)]
        values = np.array([energies(each) for each in results])
        rmse.append(np.sqrt(((values - truth) ** 2).mean(axis=0)))
        for name, row in ("mean", values.mean(axis=0)), ("RMSE", rmse[-1]):
            yield f"| {choices['strategy']} {name} | {' | '.join(f'{1e3 * x:.4g}' for x in row)} |"
        if choices is SUBSPACE:
            reported = np.sqrt(np.mean([each["EENS"].std_error ** 2 for each in results]))
            spread = values[:, 0].std(ddof=1)
            share = np.mean([each.diagnostics["pool_variance_share"] for each in results])
            covered = sum(
                low <= truth[0] <= high for low, high in (r["EENS"].ci95 for r in results)
            )
            yield (
                f"reported error {1e3 * reported:.3g}, spread {1e3 * spread:.3g}, "
                f"pools' share {share:.2f}, {covered} of {runs} intervals cover"
            )
    yield f"| reduction | {' | '.join(f'{x:.1%}' for x in 1 - rmse[0] / rmse[1])} |"


def curve():
    """Risk over 35 years, with both transformers at a health index of 0.8."""
    settings = {"system.case": "four-bus", "sampler.hours": 35 * 8760}
    model = TRANSFORMERS | {"components": ["2", "3"], "maintenance_rate_per_yr": 0.033}
    choices = {"sampler": {"start": "in-service"}, "strategy": "subspace", "models": [model]}
    result = run({}, settings=settings, cov=0.003, seed=1, **choices)
    yield f"35 years: {result['EENS']}"
    for year in "1", "10", "20", "35":
        yield f"year {year}: {result.breakdowns['year'][year]['EENS']}"


def scale():
    """The RTS-79 at 60% load with ageing transformers, against crude sampling."""
    study = {"system": {"case": "rts79", "load_scale": 0.6}, "model": [TRANSFORMERS]}
    for strategy, samples in (
        ({"name": "subspace"}, None),
        ({"name": "subspace", "period_h": 8736}, 20_000),
        ({"name": "crude"}, 300_000),
    ):
        began, limit = time.process_time(), {"stop.max_samples": samples} if samples else {}
        result = run(study, strategy=strategy, settings=limit, seed=1)
        yield (
            f"{strategy}: EENS {result['EENS']}, LOLE {result['LOLE']}, LOLF {result['LOLF']}, "
            f"{result.samples:,} samples, {result.evaluations:,} evaluations, gain "
            f"{result.diagnostics.get('gain', 1):.3g}, {time.process_time() - began:.0f} CPU s"
        )
        yield from result.warnings


if __name__ == "__main__":
    parts = {"errors": errors, "curve": curve, "scale": scale}
    for part in sys.argv[1:] or parts:
        for line in parts[part]():
            print(line, flush=True)
