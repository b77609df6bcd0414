"""Compiled: the probability of each state of a chain at a given time, and how fast it jumps."""

import numpy as np

from relsim_anchored._processes.chains import BITS, DOWN, OFFSET, YEARS, Chains, count_steps
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel


@inner
def step_at(chains: Chains, chain: int, time_h: float) -> int:
    """Return the step of a discrete chain that holds `time_h`."""
    step_h = chains.step_h[chain]
    return min(int(time_h / step_h + 1e-9), count_steps(chains.hours, step_h) - 1)


@inner
def down_at(chains: Chains, chain: int, year: int, step: int) -> float:
    """Return the probability that a discrete chain is down during `step`."""
    if chains.tables[chain, DOWN] >= 0:
        steps = count_steps(chains.hours, chains.step_h[chain])
        row = min(year, chains.tables[chain, YEARS] - 1)
        return float(chains.down[chains.tables[chain, DOWN] + row * steps + step])
    up = chains.first[chain]
    kept = (1 - chains.rates[up, 1] - chains.rates[up + 1, 0]) ** float(step)
    return float(min(max(chains.initial[up + 1] * kept + chains.limit[up + 1] * (1 - kept), 0), 1))


@inner
def advance(chains: Chains, chain: int, bit: int, chance: Floats) -> None:
    """Put in `chance[1]` what `chance[0]` becomes over the horizon divided by 2 ** (`bit` + 1)."""
    size, slot = chains.first[chain + 1] - chains.first[chain], chains.tables[chain, OFFSET]
    for to in range(size):
        chance[1, to] = 0.0
    for state in range(size):
        share = chance[0, state]
        for to in range(size):
            chance[1, to] += share * chains.powers[slot, bit, state, to]


@kernel(error_model="numpy", _nrt=False)
def transient(chains: Chains, chain: int, year: int, time_h: float, chance: Floats) -> None:
    """Do as `marginal`, for a chain that has not settled."""
    first = chains.first[chain]
    size = chains.first[chain + 1] - first
    if chains.step_h[chain]:
        chance[0, 1] = down_at(chains, chain, year, step_at(chains, chain, time_h))
        chance[0, 0] = 1 - chance[0, 1]
    elif size == 2:
        decay = -(chains.leaving[first] + chains.leaving[first + 1]) * time_h
        kept, moved = np.exp(decay), -np.expm1(decay)
        for state in range(2):
            chance[0, state] = (
                chains.initial[first + state] * kept + chains.limit[first + state] * moved
            )
    else:
        for state in range(size):
            chance[0, state] = chains.initial[first + state]
        left = time_h / chains.hours
        for bit in range(BITS):
            left *= 2
            if left >= 1:
                left -= 1
                advance(chains, chain, bit, chance)
                for state in range(size):
                    chance[0, state] = chance[1, state]


@inner
def marginal(chains: Chains, chain: int, year: int, time_h: float, chance: Floats) -> None:
    """Put the probability of each of the chain's states in `chance[0]`. `chance[1]` is scratch."""
    if time_h < chains.settled_h[chain]:
        transient(chains, chain, year, time_h, chance)
    else:
        first = chains.first[chain]
        for state in range(chains.first[chain + 1] - first):
            chance[0, state] = chains.limit[first + state]


@inner
def inflow(chains: Chains, chain: int, state: int, chance: Floats) -> float:
    """Return the frequency of jumps into `state`, given the marginal probabilities."""
    first, total = chains.first[chain], 0.0
    for source in range(chains.first[chain + 1] - first):
        total += chance[0, source] * chains.rates[first + source, state]
    return total


@inner
def jump_rates(
    chains: Chains, chain: int, state: int, year: int, time_h: float, chance: Floats
) -> tuple[float, float]:
    """Return the rates at which a chain in continuous time leaves `state`: forwards, backwards."""
    if chains.step_h[chain]:
        return 0.0, 0.0
    forwards = chains.leaving[chains.first[chain] + state]
    if time_h >= chains.settled_h[chain]:
        return forwards, forwards
    transient(chains, chain, year, time_h, chance)
    return forwards, inflow(chains, chain, state, chance) / max(chance[0, state], 1e-300)


@kernel(error_model="numpy")
def total_jump_rates(chains: Chains, state: Ints, year: Ints, time_h: Floats) -> Floats:
    """Return the sum of `jump_rates` over both directions and all chains, for each row."""
    total, chance = np.zeros(len(year)), np.zeros((2, chains.rates.shape[1]))
    for row in range(len(year)):
        for chain in range(len(chains.key)):
            rates = jump_rates(chains, chain, state[row, chain], year[row], time_h[row], chance)
            total[row] += rates[0] + rates[1]
    return total


@kernel(error_model="numpy")
def marginals(chains: Chains, which: Ints, year: Ints, time_h: Floats, table: Floats) -> None:
    """Fill `table`, (times, states), for the chains in `which`, whose states lie end to end."""
    chance = np.zeros((2, chains.rates.shape[1]))
    for row in range(len(year)):
        column = 0
        for chain in which:
            marginal(chains, chain, year[row], time_h[row], chance)
            for state in range(chains.first[chain + 1] - chains.first[chain]):
                table[row, column] = chance[0, state]
                column += 1
