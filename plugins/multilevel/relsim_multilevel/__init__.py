"""Multilevel Monte Carlo over an exact generation-only level."""
