"""Recordings of packet loss."""

__all__: list[str] = []
