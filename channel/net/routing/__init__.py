"""Where a machine's ports lead: names, their addresses, and the way that works."""
