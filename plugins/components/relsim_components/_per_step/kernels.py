"""Compiled loops of the model `per-step`.

Probabilities are (2, weather years, steps): of failing and of being repaired, on entering a step.
"""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel


@kernel
def flips(
    rng: np.random.Generator, hazard: Floats, year: Ints, down: Ints, steps: int, found: Ints
) -> int:
    """Put the sample, step and new state of each change in `found`; return how many, or -1.

    `hazard` is the running sum of -log(1 - probability), so one exponential variable skips all
    the steps in which nothing happens.
    """
    count, period = 0, hazard.shape[2]
    for sample in range(len(year)):
        state, step = down[sample], 0
        while step < steps:
            if step or state:
                if count == found.shape[1]:
                    return -1
                found[0, count], found[1, count], found[2, count] = sample, step, state
                count += 1
            whole = hazard[state, year[sample], period - 1]
            place = step % period if period > 1 else 0
            reached = hazard[state, year[sample], place] + rng.standard_exponential()
            if reached >= whole * (steps + 1):
                break
            laps = max(int(reached / whole), int(period == 1))
            step += laps * period - place
            if period > 1:
                left = max(reached - laps * whole, 0.0)
                step += np.searchsorted(hazard[state, year[sample]], left, side="right")
            state = 1 - state
    return count


@kernel
def chance_down(probability: Floats, first: Floats, steps: int) -> Floats:
    """Return the probability of being down, (weather years, steps), from that in the `first`."""
    chance = np.empty((len(first), steps))
    for year in range(len(first)):
        down = chance[year, 0] = first[year]
        for step in range(1, steps):
            place = step % probability.shape[2]
            down += (1 - down) * probability[0, year, place] - down * probability[1, year, place]
            chance[year, step] = down
    return chance
