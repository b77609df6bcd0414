"""Small systems whose indices can be added up by hand, for the planning commands' tests."""

from itertools import product

import numpy as np

from relsim_framework import Bus, Generator, Link, System, load_study

LOAD = 150 * (0.8 + 0.2 * np.sin(np.arange(48) / 4))
SIZES = 60, 50, 40, 30


def unit(mw, bus="A", **fields):
    """A unit that is out a tenth of the time."""
    return Generator(
        **{"id": f"G{mw}", "bus": bus, "p_max_mw": mw, "mttf_h": 90, "mttr_h": 10} | fields
    )


def town(storages=(), **choices):
    units = [unit(mw, unit_type="coal" if mw == 60 else "gas") for mw in SIZES]
    buses = [Bus(id="A", p_peak_mw=1)]
    system = System(buses=buses, generators=units, storages=storages, series={"load": LOAD})
    return load_study(system, **{"evaluator": "capacity", "seed": 1} | choices)


def states(sizes, out=0.1):
    """Return the probability of each state, and each unit's available MW in it."""
    up = np.array(list(product([1, 0], repeat=len(sizes))))
    return np.where(up, 1 - np.array(out), out).prod(axis=1), up * np.array(sizes)


def eens(sizes, load, out=0.1):
    chance, mw = states(sizes, out)
    return chance @ (load - mw.sum(axis=1)[:, None]).clip(0).sum(axis=1)


def lole(sizes, load, out=0.1):
    chance, mw = states(sizes, out)
    return chance @ (load > mw.sum(axis=1)[:, None] + 1e-6).sum(axis=1)


def two_towns(storages=(), **choices):
    """A exports to B over a tie of 20 MW, which binds whenever B's own unit is out."""
    system = System(
        buses=[Bus(id="A", p_peak_mw=40, area="north"), Bus(id="B", p_peak_mw=45, area="south")],
        generators=[unit(60), unit(50), unit(30, "B")],
        links=[Link(id="tie", from_bus="A", to_bus="B", forward_mw=20, backward_mw=20)],
        storages=storages,
    )
    settings = {"sampler.hours": 100} | choices.pop("settings", {})
    return load_study(
        system, **{"evaluator": "transport", "seed": 1, "settings": settings} | choices
    )


def two_towns_eens(tie_mw=20, own_mw=30, out=0.1):
    """Return the EENS in all, and the part that B bears if A is served first."""
    chance, mw = states((60, 50, own_mw), out)
    spare, lack = mw[:, :2].sum(axis=1) - 40, 45 - mw[:, 2]
    south = (lack - spare.clip(0, tie_mw)).clip(0)
    north = (-spare - (-lack).clip(0, tie_mw)).clip(0)
    return 100 * chance @ (north + south), 100 * chance @ south
