"""Finds what is wrong with a session, and tells the operator."""
