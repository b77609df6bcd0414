"""Random streams, the stochastic processes of component models, and tiltable distributions."""
