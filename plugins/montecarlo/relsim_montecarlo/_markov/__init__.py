"""Simulation of many continuous-time Markov chains in one compiled loop."""
