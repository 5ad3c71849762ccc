"""What a node counts, and how that is served and fetched over HTTP."""

__all__: list[str] = []
