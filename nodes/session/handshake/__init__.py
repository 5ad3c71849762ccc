"""Opens sessions: who calls, who answers, and who is refused."""
