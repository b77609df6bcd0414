"""Readers for users' own grids."""
