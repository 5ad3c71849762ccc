"""The command line: its commands, and the options, output and service loop that they share."""

__all__: list[str] = []
