"""Eager mode: datagrams pass at once, and copies or parity follow where the link needs them."""

__all__: list[str] = []
