"""Built-in test systems."""
