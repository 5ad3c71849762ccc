"""What lies between two nodes: packets, keys, sockets, timers, loss and the proxy."""

__all__: list[str] = []
