"""Component and load models."""
