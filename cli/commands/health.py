"""Ask a running node whether it is ready, as a container's health check does.

It prints the answer, and exits with 0 if that is good and with 1 in any other case.
"""

# This runs every few seconds beside nodes that keep slots, so it speaks HTTP by hand: importing
# urllib or asyncio would take longer than all the rest.

import argparse
import re
import socket
import time

from ... import UsageError
from ...channel.net.address import Address, is_wildcard, parse_address
from ..parser import checked, number

_LONGEST_ANSWER = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--metrics",
        type=checked(parse_address),
        required=True,
        metavar="A",
        help="the node's --metrics; a wildcard address means loopback",
    )
    add(
        "--path",
        type=checked(_parse_path),
        default="/ready",
        metavar="P",
        help="the route to ask (default: %(default)s)",
    )
    add(
        "--timeout-ms",
        type=number(1, 60_000),
        default=2000,
        metavar="T",
        help="how long to wait for the answer (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    address = args.metrics
    if is_wildcard(address.host):  # a server on [::] takes IPv4 too, and ::1 may not exist
        address = address._replace(host="127.0.0.1")
    try:
        healthy, reason = _judge(_ask(address, args.path, args.timeout_ms / 1000), address)
    except TimeoutError:
        healthy, reason = False, f"{address} did not answer within {args.timeout_ms:g} ms"
    except OSError as error:
        healthy, reason = False, f"nothing answers at {address} ({error.strerror})"
    print(reason)
    return 0 if healthy else 1


def _parse_path(text: str) -> str:
    if not re.fullmatch(r"/[!-~]*", text):
        raise UsageError(f"give a route like /health, not {text!r}")
    return text


def _ask(address: Address, path: str, patience: float) -> bytes:
    """HTTP/1.0, so that the answer is not in chunks, and ends with the connection."""
    end, answer = time.monotonic() + patience, b""
    with socket.create_connection(address, patience) as sock:
        sock.sendall(f"GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n".encode())
        while len(answer) < _LONGEST_ANSWER and (more := sock.recv(_LONGEST_ANSWER)):
            answer += more
            sock.settimeout(max(end - time.monotonic(), 0.001))
    return answer


def _judge(answer: bytes, address: Address) -> tuple[bool, str]:
    head, _, body = answer.decode(errors="replace").partition("\r\n\r\n")
    if not (status := re.match(r"HTTP/1\.\d ((\d{3}).*)", head)):
        return False, f"what answers at {address} does not speak HTTP"
    return status[2] == "200", (body.strip() or status[1]).splitlines()[0][:500]
