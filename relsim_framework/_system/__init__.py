"""The description of a power system, and the states and paths that are sampled from it."""
