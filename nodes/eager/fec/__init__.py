"""Forward error correction: which groups to form, and their parities."""
