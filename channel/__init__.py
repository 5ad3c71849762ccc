"""What lies between two nodes: the wire format, the sockets, and links that lose."""

__all__: list[str] = []
