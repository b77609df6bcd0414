"""Transport-model evaluation between areas, and storage."""
