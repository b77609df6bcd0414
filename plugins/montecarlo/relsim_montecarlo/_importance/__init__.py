"""Importance sampling from a given distribution, and the strategy `importance`."""
