"""Eager mode: datagrams pass at once, and are repaired where the link needs it."""

__all__: list[str] = []
