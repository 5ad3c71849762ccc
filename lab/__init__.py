"""Trying a tunnel: on a virtual clock, against recordings, or as real processes."""

__all__: list[str] = []
