"""A program of one's own, which sends datagrams to the demo and takes them back."""

import random
import time

from processes import udp_socket


def assorted(count=500, smallest=9, largest=1400):
    dice = random.Random(count)
    sizes = [smallest, largest, *(dice.randint(smallest, largest) for _ in range(count - 2))]
    return [dice.randbytes(size) for size in sizes]


def round_trip(address, datagrams, rate=250):
    """What came back, in the order of its coming. It waits for as many as were sent."""
    with udp_socket() as sock:
        sock.connect(tuple(address))
        for datagram in datagrams:
            sock.send(datagram)
            time.sleep(1 / rate)  # so that they meet many bursts
        return [sock.recv(65535) for _ in datagrams]
