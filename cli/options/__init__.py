"""The groups of options that several commands take."""

__all__: list[str] = []
