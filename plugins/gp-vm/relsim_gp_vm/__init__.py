"""Importance sampling by variance minimisation."""
