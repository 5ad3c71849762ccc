"""Opens UDP sockets, and asks the system about addresses.

They are never connected: a reply may come from another address than the one that was called.
"""

import contextlib
import errno
import socket

from .... import UsageError
from ..address import Address, SocketAddress, is_loopback, is_multicast, is_wildcard
from .options import LINUX, PLAIN, SocketOptions
from .receiving import join_trains, tell_local_address

BUFFER_BYTES = 8 << 20

_SO_RCVBUFFORCE = 33
_EAI_NODATA = getattr(socket, "EAI_NODATA", socket.EAI_NONAME)


def facing(target: SocketAddress) -> SocketAddress:
    """What to bind a socket to that talks to `target`: loopback only, if that will do."""
    private = is_loopback(target[0]) and not target[0].startswith("::ffff:")
    if len(target) == 4:
        return ("::1" if private else "::", 0, 0, 0)
    return ("127.0.0.1" if private else "0.0.0.0", 0)


def family_of(address: SocketAddress) -> socket.AddressFamily:
    return socket.AF_INET6 if len(address) == 4 else socket.AF_INET


def _socket_for(address: SocketAddress) -> socket.socket:
    return socket.socket(family_of(address), socket.SOCK_DGRAM)


def open_socket(
    address: SocketAddress,
    share_port: bool = False,
    trains: bool = True,
    options: SocketOptions = PLAIN,
    listener: bool = False,
) -> socket.socket:
    """With `trains`, the kernel may join packets, so read it with `receive` alone."""
    sock = _socket_for(address)
    try:
        sock.setblocking(False)
        if share_port:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        enlarge_buffers(sock)
        options.apply(sock)
        if trains:
            join_trains(sock)
        if listener and is_wildcard(address[0]):
            tell_local_address(sock)
            if sock.family == socket.AF_INET6:
                _join_all_nodes(sock)
        elif listener and is_multicast(address[0]):
            # Others on this machine may listen to the group too.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if len(address) == 4:  # a group of link scope is bound together with its link
                interface = address[3] or options.multicast_interface
                address = (*address[:3], interface)
                options = options._replace(multicast_interface=interface)
            options.join(sock, address[0])
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


def _join_all_nodes(sock: socket.socket) -> None:
    """IPv6's broadcast is a group, and a socket here gets only the groups that it has joined."""
    interfaces: list[tuple[int, str]] = []
    with contextlib.suppress(OSError):  # a sandbox may forbid netlink
        interfaces = socket.if_nameindex()
    for interface, _ in interfaces:
        with contextlib.suppress(OSError):
            SocketOptions(multicast_interface=interface).join(sock, "ff02::1")


def enlarge_buffers(sock: socket.socket) -> None:
    """The default holds about 50 packets. Linux cuts the request down; macOS refuses it."""
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for size in (BUFFER_BYTES, 1 << 20):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break
    if LINUX:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_BYTES)


def describe_cut_buffers(sock: socket.socket) -> list[str]:
    """A line for each buffer that is smaller than was asked for."""
    lines = []
    for name, option, limit in (
        ("receive", socket.SO_RCVBUF, "net.core.rmem_max"),
        ("send", socket.SO_SNDBUF, "net.core.wmem_max"),
    ):
        if (size := sock.getsockopt(socket.SOL_SOCKET, option)) < BUFFER_BYTES:
            cure = f"{limit}={BUFFER_BYTES}" if LINUX else f"kern.ipc.maxsockbuf={2 * BUFFER_BYTES}"
            lines.append(
                f"the system cut the {name} buffer to {size // 1000} kB; "
                f"for video or high rates, run sysctl -w {cure}"
            )
    return lines


def look_up(address: Address) -> list[SocketAddress]:
    """Empty if it is unknown, for whatever reason."""
    return ask_for(address) or []


def ask_for(address: Address) -> list[SocketAddress] | None:
    """IPv4 first, so that `localhost` means the same to every node. Empty if the name does not
    exist, and None if there was no answer."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
    except OSError as error:
        return [] if error.errno in (socket.EAI_NONAME, _EAI_NODATA) else None
    return sorted(dict.fromkeys(info[4] for info in found), key=len)


def is_on_loopback(address: Address) -> bool:
    """Whether it resolves, and to loopback alone."""
    found = look_up(address)
    return bool(found) and all(is_loopback(each[0]) for each in found)


def is_gone(address: SocketAddress) -> bool:
    """Whether an address that was bound has since been taken from this machine."""
    try:
        with _socket_for(address) as sock:
            sock.bind((address[0], 0, *address[2:]))
    except OSError as error:
        return error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV)
    return False


def is_local(target: SocketAddress) -> bool:
    """Whether packets for it stay on this machine. A bind alone proves nothing where
    `ip_nonlocal_bind` is set, and `source_for` alone misses a secondary IPv4 address."""
    if is_loopback(target[0]) or (source := source_for(target)) == target[0]:
        return True
    if source is None or len(target) == 4 or is_multicast(target[0]):
        return False
    try:
        with _socket_for(target) as sock:
            sock.bind((target[0], 0))
            sock.connect(target)
    except OSError:
        return False
    return True


def source_for(target: SocketAddress) -> str | None:
    """The host that the system would send to `target` from. Asking sends nothing."""
    try:
        with _socket_for(target) as sock:
            sock.connect(target)
            return str(sock.getsockname()[0])
    except OSError:
        return None


def look_up_to_listen(address: Address) -> list[SocketAddress]:
    if not (found := look_up(address)):
        raise UsageError(f"cannot find {address.host}; listen on an address of this machine")
    return found


def listen_at(
    address: Address, share_port: bool = False, trains: bool = True, options: SocketOptions = PLAIN
) -> socket.socket:
    found = look_up_to_listen(address)
    group = is_multicast(found[0][0])
    if group and share_port:
        raise UsageError("every worker would get each packet of a group; leave out --workers")
    try:
        return open_socket(found[0], share_port, trains, options, listener=True)
    except OSError as error:
        if group and error.errno in (errno.ENODEV, errno.EINVAL):
            raise UsageError(
                f"cannot tell where to join {address.host}; give --multicast-interface"
            ) from None
        raise cannot_listen(address, error) from None


def cannot_listen(address: Address, error: OSError) -> UsageError:
    if error.errno == errno.EADDRINUSE:
        return UsageError(f"{address} is in use; stop what listens there, or choose another port")
    return UsageError(f"cannot listen on {address} ({error.strerror}); choose another address")
