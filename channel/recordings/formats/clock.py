"""The time stamps that programs put before the lines of a log."""

import re

DAY_SECONDS = 86_400

_EPOCH = re.compile(rb"(?<![\d.])\d{10}\.\d+")
# The guards keep the groups of an IPv6 address from passing for a time of day.
_TIME_OF_DAY = re.compile(rb"(?<![\da-f:])(\d\d?):(\d\d):(\d\d)([.,]\d+)?(?![\da-f]|:[\da-f:])")


def stamp_of(line: bytes) -> tuple[float, float] | None:
    """A line's time and the resolution of that, in seconds. Compare times modulo a day."""
    if epoch := _EPOCH.search(line):
        return float(epoch[0]), 10.0 ** (11 - len(epoch[0]))
    if clock := _TIME_OF_DAY.search(line):
        fraction = (clock[4] or b".")[1:]
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] + b"." + fraction)
        return seconds, 10.0 ** -len(fraction)
    return None
