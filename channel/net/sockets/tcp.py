"""Opens the sockets that HTTP is served on, so that an address means what it does to --listen."""

import contextlib
import errno
import socket

from ..address import Address, SocketAddress
from .udp import cannot_listen, family_of, look_up_to_listen

_NOT_ON_THIS_MACHINE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


def listen_for_tcp(address: Address) -> list[socket.socket]:
    """One for each of a name's addresses that exists: a container's /etc/hosts gives `localhost`
    the address ::1 even if it has no IPv6."""
    listeners, absences = [], []
    with contextlib.ExitStack() as opened:
        for each in look_up_to_listen(address):
            try:
                listeners.append(opened.enter_context(_listen(each)))
            except OSError as error:
                if error.errno not in _NOT_ON_THIS_MACHINE:
                    raise cannot_listen(address, error) from None
                absences.append(error)
        if not listeners:
            raise cannot_listen(address, absences[0])
        opened.pop_all()
    return listeners


def _listen(address: SocketAddress) -> socket.socket:
    sock = socket.socket(family_of(address))
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if sock.family == socket.AF_INET6:  # so that [::] takes IPv4 too
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        sock.bind(address)
        sock.listen()
    except OSError:
        sock.close()
        raise
    return sock
