"""What a column holds, by its heading."""

import re
from enum import Enum, auto

from .polarity import meaning_of_name, words_of


class Role(Enum):
    LOSS = auto()
    STATUS = auto()
    SEQUENCE = auto()
    INDEX = auto()  # a sequence number, if its values count up
    ROUND_TRIP = auto()
    ARRIVAL = auto()  # a time or a one-way delay, which a lost packet lacks
    TIME = auto()
    COUNT = auto()
    LOSS_TOTAL = auto()
    RATE = auto()  # or an average
    HOP = auto()
    HOST = auto()


_UNITS_MS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "usec", "microseconds"), 1e-3),
    "ns": 1e-6,
}
_PACKETS = r"(?:packets?|pkts?|frames?|probes?|pings?|datagrams?)"
_NUMBER = r"(?:no|nr|num|number|id)"
_TIME = r"(?:t|ts|time|time ?stamp|at)"
_SENT, _GOT = r"(?:sent|send|tx)", r"(?:recv|received?|rcvd?|rx|arrival|arrived)"
_AMOUNT = r"\b(?:percent(?:age)?|pct|perc|rate|ratio|fraction|count|total|sum|num|n|cum\w*)\b"
_LOSS = r"\b(?:loss|lost|losses|drops?|dropped|missed|timeouts)\b"
# Each must match the whole of a heading's words, less its unit. The first that does, holds.
_ROLES = {
    Role.SEQUENCE: rf"(?:\w+ )?(?:seq|sequence|seqno|seqnum|seqnr|sn)(?: {_NUMBER})?"
    rf"|(?:packet|pkt|probe) {_NUMBER}",
    Role.INDEX: rf"{_NUMBER}|[in]|idx|index|counter|attempt|packet|pkt|frame|probe"
    rf"|{_PACKETS} (?:index|idx|{_NUMBER})",
    Role.ROUND_TRIP: r"(?:ping |icmp )?(?:rtt|latency|ping|round ?trip|response|reply)(?: time)?",
    Role.ARRIVAL: rf"{_GOT} {_TIME}|{_TIME} {_GOT}|arrival|(?:one way )?delay|owd",
    Role.TIME: rf"(?:{_SENT} |elapsed |unix |epoch |date ?)?{_TIME}|{_TIME} {_SENT}|elapsed",
    Role.STATUS: r"(?:\w+ )?(?:status|result|state|outcome)",
    Role.LOSS_TOTAL: rf"(?=.*{_AMOUNT}).*{_LOSS}.*|plr",
    Role.COUNT: rf"(?:(?:{_SENT}|{_PACKETS}|xmt|snt|transmitted|expected|total|count|samples"
    rf"|requests|replies|pps|num|n(?= ))(?: |$))+|(?!.*(?:size|len|bytes)).*\b(?:packets|pkts)\b.*",
    Role.RATE: r".*\b(?:avg|average|mean|median|stdev|mdev|bitrate|throughput|[kmg]?bps)\b.*",
    Role.HOST: r"(?:host|target|destination|dest|dst|server|ip)(?: (?:name|host|ip|address))?",
    Role.HOP: r"hops?(?: (?:no|number|index))?",
}


def role_of(heading: str) -> Role | None:
    if re.search(r"[,;|\t]", re.sub(r"\([^)]{0,40}\)", "", heading)):
        return None  # several headings, under the wrong delimiter
    if meaning_of_name(heading):
        return Role.LOSS
    name = " ".join(word for word in words_of(heading) if word not in _UNITS_MS)
    if unit_ms_of(heading) and (timed := re.fullmatch(rf"({_SENT})?|{_GOT}", name)):
        return Role.TIME if timed[1] or not name else Role.ARRIVAL
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)


def unit_ms_of(heading: str) -> float | None:
    return next((_UNITS_MS[word] for word in words_of(heading) if word in _UNITS_MS), None)
