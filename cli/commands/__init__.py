"""The commands, one module each, and nothing else."""

__all__: list[str] = []
