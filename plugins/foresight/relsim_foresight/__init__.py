"""Storage and hydro dispatch with foresight."""

__all__: list[str] = []
