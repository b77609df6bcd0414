"""Importance sampling with a tilted law: what the strategies that learn one have in common."""

from relsim_montecarlo._importance.tilts import tilted
from relsim_montecarlo._importance.weighted import WeightedPlan
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import broadened
from relsim_montecarlo._learning.learner import PLAIN_WARNING, Fit, Learner

__all__ = ["PLAIN_WARNING", "Evidence", "Fit", "Learner", "WeightedPlan", "broadened", "tilted"]
