"""Files of counts, rates or hops. They do not say which packets were lost, so they are refused."""

import re

from .... import UsageError

_INSTEAD = "record each packet instead, as with ping -D -i 0.01 HOST or irtt client -i 10ms -o FILE"

# Each tool's marks hold for its text, CSV and JSON alike.
_TOOLS = {
    "SRT's statistics, which keep only totals for each interval": (
        rb"pkt_?(?:Snd|Rcv)_?(?:Loss|Drop)|\"packetsRetransmitted\"|SRT STATS|\"sid\".*\"link\""
    ),
    "a report of iperf3 or iperf, which keeps only totals for each interval": (
        rb"\"test_start\"|\"lost_packets\"|Lost/ ?Total|\[ *ID\] +Interval"
        rb"|^\[ *\d+\] +[\d.]+ ?- ?[\d.]+ +sec |^\d{14}[\d.]*(?:,[^,\n]+){5},[\d.]+-[\d.]+,"
    ),
    "a report of mtr, which keeps only totals for each hop": (
        rb"Loss%\W{1,20}(?:Snt|Drop|Rcv)|\"hubs\" ?:|Mtr_Version|<MTR |WinMTR|^ *\d+\.\|-- "
    ),
    "mtr's raw output, which mixes the probes of all hops": rb"^x \d+ \d+\n[hpx] \d+ ",
    "a report of traceroute or pathping, which lists hops": rb"^traceroute6? to |^Tracing route ",
    "the history or status of Starlink's dish, which keeps only totals for each second": (
        rb"ping_?drop|pop_?ping_?latency|dish_?get_?(?:history|status)"
    ),
    "fping's summary, which keeps only totals": rb"xmt/rcv/%",
    "a summary of ping or irtt, which keeps only totals": (
        rb"\d packets transmitted|packets sent/received"
    ),
}


def check_for_tools(head: bytes) -> None:
    for description, marks in _TOOLS.items():
        if re.search(marks, head[:65536], re.IGNORECASE | re.MULTILINE):
            raise refusal(f"it is {description}")


def refusal(finding: str) -> UsageError:
    return UsageError(f"{finding}, so it cannot show bursts of loss; {_INSTEAD}")
