"""Burstline: a UDP tunnel that repairs burst loss on two hops within a hard deadline.

The public Python interface is this module and `burstline.codec`. The rest serves the commands.
"""

__all__ = ["UsageError", "__version__"]

__version__ = "0.3.0"


class UsageError(ValueError):
    """A person's mistake. The message is one line, and says how to mend it."""
