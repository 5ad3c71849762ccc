"""The demo's live page."""

__all__: list[str] = []
