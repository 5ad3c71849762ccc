"""The page that a real node serves at --metrics."""

import json
import re
import threading
from contextlib import contextmanager

from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch_status
from live_demo import Page
from playwright.sync_api import expect
from processes import eventually, needs, udp_socket

INKED = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((red, at) => at % 4 === 0 && red === 0x1f && data[at + 2] === 0xc4);
}"""


@contextmanager
def streaming(entry):
    """1.9 Mbit/s, for 100 s at most."""
    done = threading.Event()

    def send():
        with udp_socket() as sock:
            for _ in range(5000):
                if done.wait(0.02):
                    return
                for _ in range(4):
                    sock.sendto(bytes(1200), entry)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_it_keeps_a_history_takes_no_orders_and_leaves_the_fast_path_on(processes):
    source, proxy = free_addresses(2)
    options = {"source": ["--metrics", source]}
    tunnel = processes.tunnel(["--deadline-ms=2000"], ["--metrics", proxy], **options)
    page = Page(str(source))

    def history(after=-1):
        return json.loads(page.ask(f"/history?after_ms={after}")[1])

    with udp_socket(tunnel.exit), streaming(tunnel.entry):
        eventually(lambda: history()["samples"][-1]["hops"]["1"]["offered_bytes"])
        eventually(lambda: fetch_status(source)["fast_path"])
    first = history()["samples"][0]
    assert first["advised_bitrate"] == 1_000_000
    assert first not in history(first["at_ms"])["samples"]
    assert page.ask("/history?after_ms=x")[0] == 400
    assert page.ask("/", {})[0] == page.ask("/history", {})[0] == 405
    assert page.ask("/control/terms", {"flags": ""})[0] == page.ask("/index.html")[0] == 404
    assert b"burstline_advised_bitrate " in page.ask("/metrics")[1]
    assert Page(str(proxy)).ask("/")[0] == 404


@needs("chromium")
def test_a_source_shows_its_paths_its_advice_and_its_trouble_on_a_phone(processes, page):
    entry, narrow, dead, far, exit, near_page, far_page = free_addresses(7)
    ends = ["--listen", far, "--forward", exit, "--metrics", far_page]
    destination = processes.burstline("destination", *ends)
    processes.burstline("proxy", "--listen", narrow, "--forward", far, "--capacity=1mbit")
    paths = ["--forward", narrow, "--forward", dead]
    source = processes.burstline("source", "--listen", entry, *paths, "--metrics", near_page)
    source.wait_for("connected")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"http://{near_page}/")
    expect(page.locator("#headline")).to_have_text("Connected, but no datagrams are passing.")
    expect(page.locator(".path-card .state")).to_have_text(["● up", "✕ down"])

    with udp_socket(exit), streaming(entry):
        expect(page.locator("#headline")).to_contain_text("some of it is shed")
        expect(page.locator("#alerts")).to_contain_text("lower the stream's rate")
        expect(page.locator("[data-line=advised]")).to_have_text(re.compile(r" \d+ kbit/s"))
        expect(page.locator("[data-line=link]").first).to_contain_text("bit/s")
        assert page.locator("#stream canvas").evaluate(INKED)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("button, input, form").count() == 0

        page.goto(f"http://{far_page}/")
        expect(page.locator("[data-line=delivered]")).to_have_text(re.compile(r" [1-9]\d*/s"))
        expect(page.locator("#headline")).to_have_text("Some datagrams are lost.")

    markup, history = "<img id=planted src=icon.svg>", page.request.get(f"{page.url}history").json()
    history["status"]["fault"] = history["status"]["hops"]["1"]["paths"][0]["name"] = markup
    page.route("**/history*", lambda route: route.fulfill(json=history | {"samples": []}))
    expect(page.locator("#alerts")).to_contain_text(markup)
    expect(page.locator(".name").first).to_contain_text(markup)
    assert page.locator("#planted").count() == 0

    page.unroute("**/history*")
    destination.kill()
    expect(page.locator("#headline")).to_have_text("The node does not answer.")
