"""The first screen: one trial dispatch for each of many states, in vector lanes."""
