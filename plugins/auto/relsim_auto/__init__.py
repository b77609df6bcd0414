"""Chooses the strategy that should reach the target soonest."""

__all__: list[str] = []
