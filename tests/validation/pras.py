"""PRAS's and Preston's values beside ours: `python -m tests.validation.pras`."""

import tempfile
from pathlib import Path

import numpy as np

from relsim_framework import load_study, run
from tests.pras_files import LISTED, RESPONSIVE, SMALL, write

RTS = Path(__file__).parents[3] / "shared/data/pras"


def derated(size_mw, half, out):
    """A model for the RTS-79's units of one size, with those chances of half and no capacity."""
    units = load_study("rts79", evaluator="capacity").system.generators
    rates = np.zeros((3, 3))
    rates[0, 1:], rates[1:, 0] = 60 * np.array([half, out]) / (1 - half - out), 60
    return {
        "name": "multi-state",
        "components": [unit.id for unit in units if unit.p_max_mw == size_mw],
        "capacity_pu": [1, 0.5, 0],
        "rates_per_yr": rates.tolist(),
    }


def uncertain(sigma):
    return {"models": [{"name": "gaussian-load", "sigma": sigma, "distribution": "seven-step"}]}


def preston():
    """Each row's choices, LOLE in hours and EENS in MWh."""
    three_states = [derated(400, 0.076923, 0.076923), derated(350, 0.046875, 0.054687)]
    return {
        "Three-state 350 and 400 MW units": ({"models": three_states}, 5.665943, 651),
        "2% load uncertainty": (uncertain(0.02), 10.019641, 1271),
        "5% load uncertainty": (uncertain(0.05), 13.552301, 1842),
        "Peak of 3135 MW": ({"settings": {"system.load_scale": 3135 / 2850}}, 49.154009, 7327),
        "Peak of 2394 MW": ({"settings": {"system.load_scale": 2394 / 2850}}, 0.293049, 27),
    }


def row(name, lole, eens, result):
    print(f"| {name} | {lole} | {result['LOLE']} | {eens} | {result['EENS']} |", flush=True)


def main():
    systems = {name: (SMALL[name], *LISTED[name]) for name in SMALL} | RESPONSIVE
    with tempfile.TemporaryDirectory() as folder:
        for name, (groups, *listed) in systems.items():
            path = write(Path(folder, "small.pras"), **groups)
            row(name, *listed, run(path, cov=0, seed=1, settings={"stop.max_samples": 10**6}))
    for name, (choices, *listed) in preston().items():
        row(name, *listed, run("rts79", evaluator="capacity", strategy="outage-table", **choices))
    for file in sorted(RTS.glob("rts*.pras")):
        result = run(file, cov=0.005, seed=1, settings={"system.added_load_mw": 700})
        print(f"| {file.name} | {result['LOLE']} | {result['EENS']} | {result['NEUE']} |")
        if file.name == "rts.pras":
            for area, own in result.breakdowns["area"].items():
                print(f"| Region {area} | {own['LOLE']} | {own['EENS']} |")


if __name__ == "__main__":
    main()
