"""Runs a machine as a process: its clock, its loop and its packet pump."""
