"""Whether a 1 stands for a lost packet or a received one."""

import re
import unicodedata

from .... import UsageError
from ..trace import Choices, Flags

_LOST = "lost loss losses drop dropped erased erasure erasures missed missing timeout failed"
_RECEIVED = "received receive recv rcvd rx delivered arrived ok success good acked replied alive"
_MEANINGS = dict.fromkeys(_LOST.split(), "lost") | dict.fromkeys(_RECEIVED.split(), "received")
_FILLERS = {"is", "was", "packet", "packets", "pkt", "frame", "flag"}
_LEGEND = re.compile(r"\b([01]) *(?:=|:|means|is|for) *(?:a |packet )*([a-z]+)")


def words_of(name: str) -> list[str]:
    """Of a heading, however they are joined: `rtt_ms`, `RTT (ms)`, `roundTrip`."""
    plain = unicodedata.normalize("NFKC", name).replace("\u03bc", "u").replace("%", " percent")
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)]


def meaning_of_name(name: str) -> str | None:
    """What 1 means under a heading such as `is_lost`. `loss_percent` and `not_lost` do not say."""
    words = set(words_of(name)) - _FILLERS
    return _MEANINGS.get(words.pop()) if len(words) == 1 else None


def meaning_in_legend(title: str) -> str | None:
    """What 1 means by a title such as `0 = lost`."""
    meanings = {
        "lost" if (digit == "1") == (_MEANINGS[word] == "lost") else "received"
        for digit, word in _LEGEND.findall(title.lower())
        if word in _MEANINGS
    }
    return meanings.pop() if len(meanings) == 1 else None


def to_lost(
    ones: Flags, choices: Choices, stated: str | None = None
) -> tuple[Flags, tuple[str, ...]]:
    """The lost packets and a note, given what the file `stated` that 1 means, if anything."""
    meaning = choices.one_means or stated
    if meaning == "received":
        return ~ones, ("1 is read as received, and 0 as lost.",)
    if meaning == "lost":
        return ones, ()
    if 2 * ones.sum() > len(ones):
        raise UsageError(
            f"{ones.mean():.0%} of its values are 1, and it does not say what 1 means; "
            "give --one-means lost or --one-means received"
        )
    return ones, ("1 is read as lost; --one-means received reverses that.",)
