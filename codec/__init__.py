"""Streaming codes for three-node relay networks."""

__all__: list[str] = []
