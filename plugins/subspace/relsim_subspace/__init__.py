"""Trajectory resampling by subspace partition."""
