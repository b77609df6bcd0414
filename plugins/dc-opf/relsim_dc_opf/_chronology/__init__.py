"""Follows paths, by clearing whole windows of time with one dispatch each."""
