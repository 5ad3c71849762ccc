"""A session's packets to and from one neighbour, over one path or several."""
