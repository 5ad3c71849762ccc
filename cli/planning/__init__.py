"""The two halves of `plan`, and what they print."""

__all__: list[str] = []
