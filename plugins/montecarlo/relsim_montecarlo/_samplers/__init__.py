"""The samplers `snapshot`, `sequential` and `stepped`."""
