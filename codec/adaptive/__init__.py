"""The `adaptive` construction: the bound at every triple, with a relay that heeds its losses."""

__all__: list[str] = []
