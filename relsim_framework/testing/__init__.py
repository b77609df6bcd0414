"""The conformance kit, and Hypothesis strategies for testing plugins. It needs `hypothesis`."""

from relsim_framework.testing._bench import small_system
from relsim_framework.testing._conformance import checks
from relsim_framework.testing._examples import chains, horizons, paths, states, systems

__all__ = ["chains", "checks", "horizons", "paths", "small_system", "states", "systems"]
