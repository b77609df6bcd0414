"""Generation-only evaluation, and exact indices from the capacity outage table."""
