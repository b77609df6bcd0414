"""The second screen: proves the optimum of one state at a time, by a dual simplex method."""
