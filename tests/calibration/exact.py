"""Exact indices of small systems. They share only the network evaluator with what they check."""

from itertools import product

import numpy as np

from relsim_framework import States


def of_network(system, evaluator, hours, steady):
    """Sum over every state of two-state components, and integrate over time by quadrature.

    Return the system's indices, and LOLE and EENS by bus.
    """
    columns = [n for n, each in enumerate(system.components) if each.failure_rate_per_h]
    failure, repair = np.array(
        [(c.failure_rate_per_h, c.repair_rate_per_h) for c in system.components]
    )[columns].T
    numbers = np.arange(2 ** len(columns))
    down = numbers[:, None] >> np.arange(len(columns)) & 1 == 1
    values = np.ones((len(down), system.columns.width))
    values[:, columns] = ~down
    neighbours, rates = (
        numbers[:, None] ^ 1 << np.arange(len(columns)),
        np.where(down, repair, failure),
    )

    def chance(time_h):
        out = (
            failure
            / (failure + repair)
            * (1 if steady else -np.expm1(-(failure + repair) * time_h))
        )
        return np.where(down, out, 1 - out).prod(axis=1)

    steps, step_h = system.timeline.steps, min(system.timeline.step_h, hours)
    sheds = [evaluator.evaluate(States.of(values, step)).shed_mw for step in range(steps)]
    nodes, weights = np.polynomial.legendre.leggauss(1 if steady else 8)
    found, by_bus, was = np.zeros(3), 0, np.ones(len(down), bool)
    for number in range(round(hours / step_h)):
        shed, start = sheds[number % steps], number * step_h
        loss = shed.sum(axis=1) > 1e-6
        spent = weights @ [chance(start + step_h * (1 + node) / 2) for node in nodes] * step_h / 2
        entries = (spent * ~loss) @ (rates * loss[neighbours]).sum(axis=1)
        found += spent @ loss, spent @ shed.sum(axis=1), entries + chance(start) @ (loss & ~was)
        by_bus, was = by_bus + np.array([spent @ (shed > 1e-6), spent @ shed]), loss
    buses = {
        bus.id: {"LOLE": lole, "EENS": eens * (lole > 0)}
        for bus, lole, eens in zip(system.buses, *by_bus, strict=True)
    }
    return {"EENS": found[1], "LOLE": found[0], "LOLF": found[2]}, buses


def of_storage(system):
    """Follow the distribution of per-step outages and of one lossless store's whole MWh.

    The store starts full. It covers what it can of any deficit, and takes what it can of a surplus.
    """
    [store], [bus] = system.storages, system.buses
    size, power = round(store.energy_mwh), round(store.discharge_mw)
    moves, start = np.ones((1, 1)), np.ones(1)
    for unit in system.generators:
        fails, mends = 1 / unit.mttf_h, 1 / unit.mttr_h
        moves = np.kron(moves, [[1 - fails, fails], [mends, 1 - mends]])
        start = np.kron(start, np.array([mends, fails]) / (fails + mends))
    capacity = np.array(list(product([1, 0], repeat=len(system.generators)))) @ system.p_max_mw
    state, stored = np.indices((len(capacity), size + 1))
    found = dict.fromkeys(("EENS", "LOLE", "LOLF", "PPC"), 0.0)
    years = system.series["load"]
    for year in years:
        # All paths; those with no loss in the last step; and those with none at all so far.
        mass = np.zeros((3, *state.shape))
        mass[[0, 2], :, size] = start / len(years)
        for load in np.round(year * bus.p_peak_mw):
            margin = np.round(capacity - load).astype(int)[:, None]
            after = np.clip(stored + margin.clip(-power, power), 0, size)
            shed = np.maximum(after - stored - margin, 0)
            loss = shed > 0
            for index, amount in zip(found, (mass[0] * shed, *(mass * loss)), strict=True):
                found[index] += amount.sum()
            kept = mass[0], mass[0] * ~loss, mass[2] * ~loss
            cells = (state * (size + 1) + after).ravel()
            mass = np.array([np.bincount(cells, each.ravel(), state.size) for each in kept])
            mass = moves.T @ mass.reshape(3, *state.shape)
    return found
