"""Samplers, crude Monte Carlo and importance sampling."""
