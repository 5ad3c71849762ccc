"""The readers of recordings, and what they share."""

__all__: list[str] = []
