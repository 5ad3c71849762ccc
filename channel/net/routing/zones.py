"""Keeps a listener on its interface. One that is plugged in again has its name, and a new index."""

import contextlib
import socket

from ..address import is_multicast
from ..sockets import udp
from ..sockets.options import SocketOptions
from ..sockets.port import Port


class Zone:
    """Of a listener at a link-local address, or in a group on a chosen interface."""

    def __init__(self, port: Port, options: SocketOptions) -> None:
        self._port, self._options, self._name = port, options, ""
        self._address = address = port.socket.getsockname()
        self._index = address[3] if len(address) == 4 else 0
        self._index = self._index or options.multicast_interface * is_multicast(address[0])
        with contextlib.suppress(OSError):
            self._name = socket.if_indextoname(self._index)

    def follow(self) -> None:
        """Until the interface and its address are back, it fails, and is tried again later."""
        with contextlib.suppress(OSError):
            if self._name and (index := socket.if_nametoindex(self._name)) != self._index:
                address, options = self._address, self._options._replace(multicast_interface=index)
                address = (*address[:3], index) if len(address) == 4 and address[3] else address
                self._port.replace_socket(udp.open_socket(address, options=options, listener=True))
                self._index = index
