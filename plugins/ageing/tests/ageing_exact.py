"""The EENS of `four-bus-ageing` with no sampling, and none of the model's code."""

import numpy as np
from scipy.stats import norm

YEAR, REPAIR_H = 8760, 367.6


def transformer_out(health_index, step_h):
    """Return the probability that a transformer is out as each step of the year begins.

    Probability moves along two grids of time in service: the first unit's, and a new unit's.
    """
    steps = round(YEAR / step_h)
    first_age = max(0, 10 * np.log((1 - health_index) / health_index) + 53)
    ages = np.add.outer([first_age, 0], np.arange(steps + 1) * step_h / YEAR)
    wear = -np.diff(norm(60, 18).logsf(ages))
    up, down, out = np.zeros((2, steps)), np.zeros((2, steps)), []
    up[0, 0] = 1
    for _ in range(steps):
        out.append(down.sum())
        worn, broken, renewed = up * wear, up * 0.0036 / steps, up * 0.033 / steps
        repaired = down * step_h / REPAIR_H
        up = np.roll(up - worn - broken - renewed, 1, axis=1) + repaired
        down += broken - repaired
        up[1, 0] += renewed.sum()
        down[1, 0] += worn.sum()
    return np.array(out)


def four_bus_eens_mwh(health_index=0.95, step_h=10):
    """Sum over the steps, and extrapolate to a step of 0. Line 1 makes no difference."""

    def summed(step_h):
        out = transformer_out(health_index, step_h)
        time_h = np.arange(len(out)) * step_h
        fails, repairs = 0.027 / YEAR, 1 / 10
        line = fails / (fails + repairs) * -np.expm1(-(fails + repairs) * time_h)
        load_mw = np.where(np.isin(time_h // 730, (0, 1, 11)), 100 + 75, 60 + 30)
        return step_h * load_mw @ (out**2 + out * (1 - out) * line)

    return 2 * summed(step_h / 2) - summed(step_h)
