"""From load curtailment to reliability indices: tallies, estimates, breakdowns and the result."""
