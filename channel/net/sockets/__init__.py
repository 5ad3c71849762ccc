"""One socket: how it is opened, read and written."""
