"""What every node needs for a session, in either mode: terms, connections and counts of loss."""

__all__: list[str] = []
