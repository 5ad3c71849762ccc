"""The operating system's side: addresses, sockets, timers, and the runner of a machine."""

__all__: list[str] = []
