"""The time index of a table of series: its columns of time, and its weather years."""
