"""Importance sampling with a tilted law: what the strategies that learn one have in common."""

from relsim_montecarlo._evidence import Evidence
from relsim_montecarlo._ladder import broadened
from relsim_montecarlo._learner import PLAIN_WARNING, Fit, Learner
from relsim_montecarlo._tilts import tilted
from relsim_montecarlo._weighted import WeightedPlan

__all__ = ["PLAIN_WARNING", "Evidence", "Fit", "Learner", "WeightedPlan", "broadened", "tilted"]
