"""Multilevel splitting with a fixed number of successes."""
