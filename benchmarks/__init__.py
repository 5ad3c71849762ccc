"""Benchmarks: run from a checkout, and not installed."""

__all__: list[str] = []
