"""A bad link on demand: loss models, and the proxy that applies them."""

__all__: list[str] = []
