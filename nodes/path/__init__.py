"""What acknowledgements tell of the way to a neighbour: its round trip, queue and loss."""

__all__: list[str] = []
