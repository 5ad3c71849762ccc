"""What one line of a ping log says, whichever ping wrote it and whatever a logger put before it.

Lines are judged with every digit turned into 0. A log has few such shapes, however long it is.
"""

import re
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

Span = tuple[int, int]

TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")
LONGEST_RECORD = 600
_SHORTEST_CAPTION = 12  # such as the one above the times in a summary


class Kind(IntEnum):
    REPLY = auto()
    FAILURE = auto()
    ERROR = auto()  # from a router: a loss, though Windows counts it as received
    COPY = auto()  # a reply that ping itself rejects, as a duplicate or as corrupt
    TORN = auto()  # a piece of a reply
    DOUBTFUL = auto()  # it may speak of a request, in words that are not known
    OTHER = auto()
    HEADER = auto()
    SUMMARY = auto()
    PREFIX = auto()  # a logger's, with nothing after it
    FILLER = auto()


REQUESTS = (Kind.REPLY, Kind.FAILURE, Kind.ERROR)


class Reading(NamedTuple):
    """A line's kind, and where in it each field is."""

    kind: Kind
    number: Span | None = None
    host: Span | None = None
    round_trip: Span | None = None
    unit_ms: float = 1.0


_ADDRESS = (
    rb"(?<![\da-f.:])(\d{1,3}(?:\.\d{1,3}){3}|[\da-f:]{0,40}::[\da-f:]{0,40}?"
    rb"|(?:[\da-f]{1,4}:){7}[\da-f]{1,4})(?:%\w+)?(?![\da-f]|[.:][\da-f])"
)
_HAS_ADDRESS = re.compile(_ADDRESS)

# Headers and summaries are also read with their digits, for their values.
HEADER = re.compile(
    rb"PING\d\(\d+=.{1,99} --> (\S+)"
    rb"|(?:PING|Ping) ([^\s(]{1,255}?)(?: ?\([^)\n]{1,320}\).{0,99} \d|:? \d+ +(?:data )?byte)"
)
WINDOWS_HEADER = re.compile(_ADDRESS + rb"\]? .{0,99}(?<= )\d+[^\d=:]+:$")
WINDOWS_SUMMARY = re.compile(rb"= ?(\d{1,15})[^\d=]+= ?(\d{1,15})[^\d=]+= ?\d+ ?(?:\(|,?$)")
SUMMARY = re.compile(
    rb"(?<!\d)(\d{1,15}) packet\S* tran?s?mitted(?:(?s:.{0,60}?)(?<!\d)(\d{1,15}) \D*received)?"
    rb"|(?:xmt/rcv/%\w+ =|sent/received:) (\d{1,15})/(\d{1,15})"
)
# iputils translates its summary, so that is known by its shape and by the rule above it.
TRANSLATED_SUMMARY = re.compile(
    rb"(?<!\d)(\d{1,15}) [^\d,]+(?:,|\xef\xbc\x8c)[^\d,]*(\d{1,15}) [^%]{0,99}% "
)
FPING = re.compile(
    rb"(?<!\S)(?P<host>\S+) +: (?:(?P<copy>duplicate for )?\[(?P<number>\d{1,12})\], "
    rb"(?:(?P<failure>timed out)|\d+ bytes, (?P<round_trip>\d{1,9}(?:\.\d{1,9})?) ms)"
    rb"|xmt/rcv/%|(?P<list>(?:(?:\d+(?:\.\d+)?|-) )++(?:[\d.]*|-)$))"
)

_NUMBER = re.compile(
    rb"(?:icmp_[sr]eq[= ]|Sequence=|: seq=(?=0+ \w+=)|\b(?i:seq=(?=0+ (?:rtt|win|time|ttl)=)))"
    rb"(0{1,12})(?!0)"
)
_FIELD = re.compile(rb"[.,]? +(?:hop )?[^\s=<]+ ?[=<] ?0")
_WORDS = re.compile(rb"[.,:]? +(?:[A-Za-z]+ [A-Za-z]{2}|[\x80-\xff]{4})")
_SENDER = re.compile(rb"\s\(?([^\s()]+)\)?[:,] (?:bytes=0+ )?(?:icmp_[sr]eq|seq|Sequence)=")
_ROUND_TRIP = re.compile(
    rb"[=<] ?(0{1,9}(?:[.,]0{0,9})?) ?(?:(us|\xc2\xb5s)|(s\b)|ms|[\x80-\xff?])"
)
_COPY = re.compile(rb"\((?:DUP|BAD CHECKSUM)!\)")
_ERROR = re.compile(_ADDRESS + rb"[^:=]{0,30}: [^=\d]{10,}$")
_PIECE = re.compile(rb"bytes from|Reply from|icmp_[sr]|(?i:ttl)=0|time[=<]0| : \[0")
_LOSS = re.compile(
    rb"(?i)\b(?:timed? ?out|no (?:reply|answer|response|route)|unreachable|lost|fail\w*|down)\b"
)
_TIMED = re.compile(rb"0 ?ms\b")
_OF_PING = re.compile(rb"(?i)seq|repl|respon|bytes|rtt")
# Ctrl+C, and the rest of a summary.
_FILLER = re.compile(
    rb"(?:\^|Control-|Ctrl.|STRG.)(?:C|Break)|(?i:statisti)|min/avg|round.trip|=.*=.*=.*ms"
    rb"|0 ?% .{0,20}(?:loss|\))|0%\)|packet\(s\) received|^-{3}.*-{3}$"
)
_WORD = re.compile(rb"(?<![\w.-])[A-Za-z?\x80-\xff]+(?![\w-]|\.\w)")
_OF_DATES = re.compile(
    rb"(?i)[ap]m|(?-i:[A-Z]{2,3}T)|utc|(?:mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug"
    rb"|sep|oct|nov|dec)(?:[a-z]*(?:day|ary|ber)|ch|il|e|y|ust)?"
)
_OF_FAILURES = re.compile(
    rb"(?i)timed?(?:out)?|out|no|reply|answer|response|route|unreachable|lost|fail\w*|down|ping"
    rb"|request|packet|error|warn\w*|info|host|network|destination|send(?:to|msg)|from|to|for|is"
)

# Windows in other languages. Latin scripts are matched by an ASCII part, which every code page
# spells alike.
_LATIN_FAILURES = (
    *("Request timed out", "General failure", "transmit failed", "Hardware error", "No resources"),
    *("Destination host unreachable", "Destination net unreachable", "needs to be fragmented"),
    *("berschreitung der Anforderung", "Allgemeiner Fehler", "attente de la demande"),
    *("Tiempo de espera agotado", "Esgotado o tempo limite", "Richiesta scaduta"),
)
_OTHER_FAILURES = {
    "Превышен интервал ожидания": ("utf-8", "cp866", "cp1251"),
    "请求超时": ("utf-8", "gbk"),
    "要求がタイムアウト": ("utf-8", "cp932"),
}
_FAILURE = re.compile(
    b"|".join(
        [re.escape(words.encode()) for words in _LATIN_FAILURES]
        + [
            re.escape(words.encode(page).translate(TO_SHAPE))
            for words, pages in _OTHER_FAILURES.items()
            for page in pages
        ]
    )
)


@lru_cache(maxsize=4096)
def read_shape(shape: bytes, english: bool) -> Reading:
    """`english` says that Windows wrote the log in English, so all its errors are known."""
    shape = shape.rstrip()
    if fping := FPING.search(shape):
        return _of_fping(fping)
    if number := _NUMBER.search(shape):
        if _COPY.search(shape):
            return Reading(Kind.COPY)
        sender, is_loss = _SENDER.search(shape), _LOSS.search(shape, number.end())
        if _FIELD.match(shape, number.end()) or (
            _TIMED.search(shape, number.end()) and not is_loss
        ):
            return _reply(shape, number.span(1), sender, number.end())
        if is_loss or _WORDS.match(shape, number.end()) or not sender:
            return Reading(Kind.FAILURE, number.span(1))
        return Reading(Kind.TORN)
    address = _HAS_ADDRESS.search(shape)
    colon = shape.find(b":", address.end()) if address else -1
    if colon >= 0 and _ROUND_TRIP.search(shape, colon) and not _LOSS.search(shape, colon):
        return _reply(shape, None, address, colon)
    return Reading(_kind_of(shape.strip(), english, address is not None))


def _of_fping(line: re.Match[bytes]) -> Reading:
    number, host = line.span("number"), line.span("host")
    if line["copy"] or not line["number"]:
        is_summary = not line["copy"] and re.search(rb"[.:]|^[a-z]", line["host"])
        kind = Kind.COPY if line["copy"] else Kind.SUMMARY if is_summary else Kind.OTHER
        return Reading(kind, host=host if kind is not Kind.OTHER else None)
    if line["failure"]:
        return Reading(Kind.FAILURE, number, host)
    return Reading(Kind.REPLY, number, host, line.span("round_trip"))


def _reply(shape: bytes, number: Span | None, sender: re.Match[bytes] | None, at: int) -> Reading:
    host = sender.span(1) if sender else None
    if not (time := _ROUND_TRIP.search(shape, at)):
        return Reading(Kind.REPLY, number, host)
    return Reading(
        Kind.REPLY, number, host, time.span(1), 1e-3 if time[2] else 1e3 if time[3] else 1
    )


def _kind_of(shape: bytes, english: bool, has_address: bool) -> Kind:
    """Of a line that is no whole reply, and has no sequence number."""
    if HEADER.search(shape) or WINDOWS_HEADER.search(shape):
        return Kind.HEADER
    if SUMMARY.search(shape) or WINDOWS_SUMMARY.search(shape) or TRANSLATED_SUMMARY.search(shape):
        return Kind.SUMMARY
    if shape.startswith(b"#"):
        return Kind.FILLER
    if _ERROR.search(shape) and (not english or b"Reply from" in shape):
        return Kind.ERROR
    words = [word for word in _WORD.findall(shape) if not _OF_DATES.fullmatch(word)]
    is_loss = speaks_of_loss(shape)
    if _FAILURE.search(shape) or (is_loss and all(map(_OF_FAILURES.fullmatch, words))):
        return Kind.FAILURE
    if _PIECE.search(shape) and not is_loss:
        return Kind.TORN
    is_caption = shape.endswith(b":") and (has_address or len(b"".join(words)) > _SHORTEST_CAPTION)
    is_bare = not (words or _TIMED.search(shape) or 0 < len(shape) < 3)  # a * may mark a loss
    if _FILLER.search(shape) or is_caption or is_bare:
        return Kind.FILLER
    is_timed = _TIMED.search(shape) and (has_address or _OF_PING.search(shape))
    return Kind.DOUBTFUL if is_timed or (is_loss and has_address) else Kind.OTHER


def speaks_of_loss(line: bytes) -> bool:
    return bool(_LOSS.search(line))
