"""The model `weather`: outage rates that depend on the weather."""
