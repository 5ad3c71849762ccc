"""copier LISTEN FORWARD...: sends each datagram on to every FORWARD, unless it has had it before.

One at each end of two paths is the plainest bonding there is. It adds no header, and so relies on
the datagrams all being different.
"""

import socket
import sys

from burstline.channel.net.address import parse_address
from burstline.channel.net.sockets.udp import enlarge_buffers

MEMORY = 20_000
"""In datagrams: more than any path here holds."""


def main() -> None:
    listen, *forwards = map(parse_address, sys.argv[1:])
    seen: dict[bytes, None] = {}
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        enlarge_buffers(sock)
        sock.bind(listen)
        while True:
            if (datagram := sock.recv(65536)) in seen:
                continue
            for forward in forwards:
                sock.sendto(datagram, forward)
            seen[datagram] = None
            if len(seen) > MEMORY:
                del seen[next(iter(seen))]


if __name__ == "__main__":
    main()
