"""`plan` from a deadline, from outage lengths or from a recording, and what it prints."""

__all__: list[str] = []
