"""Codes for hops that lose either one burst or any few slots: the paper's equation 1."""
