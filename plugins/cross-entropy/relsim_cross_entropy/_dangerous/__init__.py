"""The search for dangerous events, and its command."""
