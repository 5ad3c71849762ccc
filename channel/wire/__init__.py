"""The wire format: packets, keys and the handshake."""

__all__: list[str] = []
