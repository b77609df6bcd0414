"""Exact generation-only indices by convolution, written apart from the product."""

import numpy as np
from scipy.optimize import brentq


class Table:
    """The distribution of the available MW of units with whole-number sizes."""

    def __init__(self, system, *, without=(), perfect=(), hours=None):
        chance = np.ones(1)
        for unit in (each for each in system.generators if each.id not in without):
            fails = unit.mttf_h and unit.id not in perfect
            out = unit.mttr_h / (unit.mttf_h + unit.mttr_h) if fails else 0
            own = np.zeros(round(unit.p_max_mw) + 1)
            own[[0, -1]] += out, 1 - out
            chance = np.convolve(chance, own)
        self.below = np.append(0, np.cumsum(chance))
        self.mw_below = np.append(0, np.cumsum(chance * np.arange(len(chance))))
        self.load = system.total_load_mw
        self.step_h = (hours or system.hours) / len(self.load)

    def index(self, name, scale=1.0, added_mw=0.0):
        load = self.load * scale + added_mw
        short = np.ceil(load - 1e-6).clip(0, len(self.below) - 1).astype(int)
        lost = {"LOLE": self.below[short], "EENS": load * self.below[short] - self.mw_below[short]}
        return self.step_h * lost[name].sum()

    def scale_at(self, name, value):
        return brentq(lambda x: self.index(name, scale=x) - value, 0.01, 5, xtol=1e-10)

    def added_at(self, name, value, scale=1.0):
        most = 2 * self.load.max()
        return brentq(lambda x: self.index(name, scale, x) - value, -most, most, xtol=1e-7)
