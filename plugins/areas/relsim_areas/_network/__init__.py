"""The transport model: a network of transfer limits, and maximum flows on it."""
