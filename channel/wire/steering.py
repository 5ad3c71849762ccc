"""What in a packet's header brings all of a bonded session's paths to one worker of a relay."""

from .packet import ROUTE_SIZE

BONDED_OFFSET, BONDED_MASK = ROUTE_SIZE, 0x80
"""The packet number's top bit, which marks every packet of a bonded hop, its HELLO included."""

WORKER_OFFSET = ROUTE_SIZE - 1
"""The session number's last byte, which a bonded caller keeps the same for all its sessions."""
