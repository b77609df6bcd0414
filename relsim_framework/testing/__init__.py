"""The conformance kit, and Hypothesis strategies for testing plugins. It needs `hypothesis`."""

from relsim_framework.testing._conformance import checks
from relsim_framework.testing._examples import chains, horizons, paths, states, systems
from relsim_framework.testing._scenarios import small_system

__all__ = ["chains", "checks", "horizons", "paths", "small_system", "states", "systems"]
