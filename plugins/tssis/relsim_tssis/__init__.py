"""Three-stage sequential importance sampling over a lead time."""
