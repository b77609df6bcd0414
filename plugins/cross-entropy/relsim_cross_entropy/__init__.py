"""Cross-entropy importance sampling, and the search for dangerous events."""
