"""Compiled screens, which skip the linear program where they can prove the optimum."""
