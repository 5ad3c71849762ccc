"""Trying a tunnel: on a virtual clock, against recordings, or as real processes with test traffic."""

__all__: list[str] = []
