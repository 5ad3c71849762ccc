"""`FLAGS KEY_FILE RELAY ENTRY...`: many sources in one process, so that a hundred are cheap."""

import sys
from pathlib import Path

from burstline.channel.net.address import parse_address
from burstline.channel.net.routing.resolver import Resolver
from burstline.channel.net.routing.wiring import Wiring
from burstline.channel.net.sockets.udp import listen_at
from burstline.channel.wire.keys import read_key
from burstline.cli.options.terms import terms_from_flags
from burstline.cli.service import Service, serve
from burstline.nodes.session.settings import Settings
from burstline.nodes.source import Source

if __name__ == "__main__":
    terms, settings = terms_from_flags(sys.argv[1]), Settings(read_key(Path(sys.argv[2])))
    relay, *entries = map(parse_address, sys.argv[3:])
    serve(
        [
            Service(Source(settings, terms), Wiring([listen_at(at)], [Resolver(relay)]))
            for at in entries
        ],
        None,
        {},
    )
