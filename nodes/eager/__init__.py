"""Eager mode: datagrams pass at once, and parity over whole datagrams follows."""

__all__: list[str] = []
