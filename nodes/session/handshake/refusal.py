"""Why a call is refused. The reason goes back to the caller, so that it can say how to mend it."""

from enum import IntEnum
from typing import NamedTuple

from .... import UsageError
from ....channel.wire.packet import pack_head, split_body, whole
from ..hello import Hello, show_name
from ..terms import MAX_HOPS, EagerTerms, FixedTerms, count_hops


class Reason(IntEnum):
    """The numbers are on the wire."""

    UNKNOWN = 0
    OTHER_HOPS = 1
    DEADLINE_TOO_SHORT = 2
    TOO_MANY_RELAYS = 3
    LOOP = 4
    OTHER_PORTS = 5
    UNKNOWN_NAME = 6
    NAME_TAKEN = 7
    TAKES_NO_CALLS = 8
    LACKS_CONSTRUCTION = 9


class Refusal(NamedTuple):
    reason: Reason
    found: int = 0
    """How many hops the path has, how many ports the destination, or which hop is at fault."""

    def pack(self) -> bytes:
        return pack_head([self.reason.value, self.found])

    @classmethod
    def unpack(cls, body: bytes) -> "Refusal":
        (reason, count), _ = split_body(body, 2)
        known = whole(reason, 0, 255) < len(Reason)
        return cls(Reason(reason if known else 0), whole(count, 0, 255))

    @property
    def drop_reason(self) -> str:
        return "wrong_hop" if Reason.OTHER_HOPS <= self.reason <= Reason.LOOP else "turned_away"

    def explain(self, hello: Hello) -> str:
        hops, name = count_hops(self.found), show_name(hello.name)
        match self.reason:
            case Reason.OTHER_HOPS:
                return f"the path has {hops}, {_what_terms_need(hello, self.found)}"
            case Reason.DEADLINE_TOO_SHORT:
                return f"the deadline is too short for the promise over {hops}; raise --deadline-ms"
            case Reason.TOO_MANY_RELAYS:
                return f"the path has more than {MAX_HOPS - 1} relays, or a loop; shorten it"
            case Reason.LOOP:
                return f"the relays form a loop: hop {self.found} leads back; correct a --forward"
            case Reason.OTHER_PORTS:
                return (
                    f"the source listens on {hello.ports} port{'s' * (hello.ports > 1)}, and the "
                    f"destination forwards to {self.found}; give --listen and --forward as many"
                )
            case Reason.UNKNOWN_NAME:
                return (
                    f"no destination with {name} is calling the relay; start one with --call, "
                    "and give both ends the same --name"
                )
            case Reason.NAME_TAKEN:
                return f"another destination with {name} is calling; give each a --name of its own"
            case Reason.TAKES_NO_CALLS:
                return "--call must lead to a relay that has no --forward; correct one of them"
            case Reason.LACKS_CONSTRUCTION if isinstance(terms := hello.terms, FixedTerms):
                option = (
                    "--scatter" if terms.scatter > 1 else f"--construction {terms.construction}"
                )
                return (
                    f"the node at the end of hop {self.found} runs an older release, which lacks "
                    f"the {terms.construction} construction; upgrade it, or leave out {option}"
                )
        return "the next node runs a later release; its log says why"


def objection(hello: Hello, hops: int, ports: int) -> Refusal | None:
    """To carrying this session over so many hops, to a destination with so many ports."""
    terms = hello.terms
    if hops != ((len(terms.outages_us) or hops) if isinstance(terms, EagerTerms) else 2):
        return Refusal(Reason.OTHER_HOPS, hops)
    try:
        terms.for_hops(hops)
    except UsageError:
        return Refusal(Reason.DEADLINE_TOO_SHORT, hops)
    return None if ports == hello.ports else Refusal(Reason.OTHER_PORTS, ports)


def _what_terms_need(hello: Hello, hops: int) -> str:
    if isinstance(hello.terms, EagerTerms):
        need = f"and --outage-ms is for {len(hello.terms.outages_us)}; give it a value for each hop"
    else:
        need = "and fixed mode's code is for two; give the source only --deadline-ms"
        need += ", or --mode eager with an --outage-ms for each hop"
    return need + ", or point the source at the relay" * (hops == 1)
