"""The plots. They load matplotlib."""
