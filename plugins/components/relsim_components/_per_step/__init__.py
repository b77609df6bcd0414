"""The model `per-step`: outages as a Markov chain in discrete time."""
