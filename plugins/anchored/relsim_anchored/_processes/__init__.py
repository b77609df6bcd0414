"""The random processes: their states at one instant, and their histories through it."""
