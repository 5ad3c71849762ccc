"""Fixed mode: the paper's streaming code, run in real-time slots."""

__all__: list[str] = []
