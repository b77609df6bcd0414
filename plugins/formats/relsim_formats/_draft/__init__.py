"""A system while it is being read, and the outage data and series that any format may add."""
