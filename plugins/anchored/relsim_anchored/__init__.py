"""Importance sampling of whole years, anchored at one instant."""

__all__: list[str] = []
