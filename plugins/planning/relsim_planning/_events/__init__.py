"""Loss-of-load events: the worst ones, their distributions, and their replay."""
