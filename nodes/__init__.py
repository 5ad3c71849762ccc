"""Source, relay and destination: state machines that are handed bytes and the time."""

__all__: list[str] = []
