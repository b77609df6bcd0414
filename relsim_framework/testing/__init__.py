"""The conformance kit, and Hypothesis strategies for testing plugins. It needs `hypothesis`."""

from relsim_framework.testing._examples import chains, horizons, paths, states, systems

__all__ = ["chains", "horizons", "paths", "states", "systems"]
