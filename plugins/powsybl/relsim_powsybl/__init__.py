"""Readers for PSS/E and CGMES files."""

__all__: list[str] = []
