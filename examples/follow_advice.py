#!/usr/bin/python3
"""Encode a camera or a file with x264, at the bitrate that a Burstline source advises.

    burstline source --listen 127.0.0.1:5000 --advise 127.0.0.1:5001 --forward ...
    examples/follow_advice.py /dev/video0

On Debian it needs python3-gi, gir1.2-gstreamer-1.0 and gstreamer1.0-plugins-{base,good,bad,ugly}.
"""

import argparse
import json
import signal
import socket
import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
from gi.repository import GLib, Gst  # noqa: E402

VIDEO_SHARE = 0.95  # MPEG-TS takes the rest
LEAST_KBIT = 100

# The clock paces a file before the encoder, so that no frame is coded ahead of its advice. The
# short rate buffer keeps a key frame small enough to cross in time.
PIPELINE = """
    uridecodebin name=input ! videoconvert ! video/x-raw,format=I420 ! clocksync
    ! x264enc name=encoder tune=zerolatency speed-preset=superfast bitrate=1000
        vbv-buf-capacity=150 key-int-max=60
    ! mpegtsmux alignment=7 ! tee name=stream
    stream. ! udpsink host=127.0.0.1 port={port} sync=false async=false
    stream. ! filesink name=copy sync=false async=false
"""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("input", type=Path, help="a video file, or a camera such as /dev/video0")
    add("--port", type=int, default=5000, help="of the source's --listen (default: %(default)s)")
    add("--advice-port", type=int, default=5001, help="of its --advise (default: %(default)s)")
    add("--most-kbit", type=int, default=8000, help="the highest bitrate (default: %(default)s)")
    add("--copy", type=Path, help="also write what is sent to this new file")
    args = parser.parse_args()
    if not args.input.exists():
        parser.error(f"there is no {args.input}")
    if args.copy and args.copy.exists():
        parser.error(f"{args.copy} exists; give --copy another name")
    return args


def main() -> None:
    args = parse_arguments()
    Gst.init(None)
    pipeline = Gst.parse_launch(PIPELINE.format(port=args.port))
    uri = f"v4l2://{args.input}" if args.input.is_char_device() else args.input.resolve().as_uri()
    pipeline.get_by_name("input").props.uri = uri
    pipeline.get_by_name("copy").props.location = str(args.copy or "/dev/null")
    encoder = pipeline.get_by_name("encoder")

    advice = socket.socket(type=socket.SOCK_DGRAM)
    try:
        advice.bind(("127.0.0.1", args.advice_port))
    except OSError as error:
        sys.exit(f"cannot listen for advice ({error.strerror}); choose another --advice-port")

    def follow(*event: object) -> bool:
        try:
            kbit = int(VIDEO_SHARE * json.loads(advice.recv(200))["bitrate"] / 1000)
        except (ValueError, LookupError, TypeError):
            return True  # it was somebody else's datagram
        encoder.props.bitrate = min(args.most_kbit, max(LEAST_KBIT, kbit))
        return True

    loop, bus, errors = GLib.MainLoop(), pipeline.get_bus(), []
    bus.add_signal_watch()
    bus.connect("message::eos", lambda *_: loop.quit())
    bus.connect("message::error", lambda _, news: (errors.append(news.parse_error()), loop.quit()))
    GLib.io_add_watch(advice.fileno(), GLib.IO_IN, follow)
    GLib.unix_signal_add(GLib.PRIORITY_DEFAULT, signal.SIGINT, loop.quit)
    pipeline.set_state(Gst.State.PLAYING)
    loop.run()
    pipeline.set_state(Gst.State.NULL)
    if errors:
        sys.exit(f"cannot encode {args.input}: {errors[0].gerror.message}")


if __name__ == "__main__":
    main()
