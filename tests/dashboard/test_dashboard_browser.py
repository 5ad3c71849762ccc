"""The live page of a real demo, in headless Chromium."""

import json
import re

from live_demo import losses, start_demo
from playwright.sync_api import expect
from processes import eventually, needs

pytestmark = needs("chromium")

DARK_SHARE = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const dark = data.filter((_, at) => at % 4 === 0 && data[at] + data[at + 1] < 80).length;
    return dark / (data.length / 4);
}"""

DROPPED_FILE = """() => {
    const transfer = new DataTransfer();
    transfer.items.add(new File(["x".repeat(5000)], "some.bin"));
    return transfer;
}"""


def dark_share(page, picture):
    return page.locator(f"#{picture} canvas").evaluate(DARK_SHARE)


def inspect(page):
    page.locator("#pause").press("Escape")
    page.keyboard.press("Enter")
    return page.inner_text("#inspector")


def median_ms(page):
    return float(eventually(lambda: re.match(r"[\d.]+", page.inner_text("#p50")))[0])


def send_ones_own(page):
    text = "<b>Grüße</b> across two lossy hops. " * 4
    page.get_by_label("Send your own").fill(text)
    page.get_by_role("button", name="Send the text").click()
    expect(page.locator("#own-protected .copy")).to_have_text(text)
    expect(page.locator("#own-unprotected mark").first).to_be_visible()

    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(DROPPED_FILE)})
    expect(page.locator("#own-answer")).to_contain_text("Sent 5,000 bytes")
    with page.expect_download() as copy:
        page.locator("#own-protected a").click()
    assert copy.value.path().read_bytes() == b"x" * 5000
    with page.expect_download() as report:
        page.get_by_role("link", name="Save the run's report").click()
    assert json.loads(report.value.path().read_text())["own"]["from_page"]["sent"] > 200


def test_a_burst_is_repaired_a_longer_one_is_lost_and_eager_mode_is_quicker(processes, page):
    demo = start_demo(processes)
    page.goto(demo.url)
    headline, outcome = page.locator("#headline"), page.locator("#outcome")
    expect(headline).to_have_text("Both hops are losing packets. The stream arrives whole anyway.")
    expect(page.locator("#paths-hint")).to_be_visible()
    expect(page.locator("#bond1")).to_be_hidden()

    page.get_by_role("button", name="Inject on hop 1").click()
    expect(outcome).to_contain_text("Repaired, nothing lost. Hop 1 erased 3 slots")
    eventually(lambda: dark_share(page, "protected") == 0, "a whole picture")
    eventually(lambda: 0 < dark_share(page, "unprotected") < 1, "holes in the other")
    expect(page.locator("#protected .score")).to_have_text("none lost")
    expect(page.locator("#unprotected .score")).to_contain_text("% lost")

    send_ones_own(page)

    page.get_by_role("button", name="Pause and inspect").click()
    expect(page.locator("#inspector")).to_contain_text("Hop 1: 9 rows rebuilt")
    first_row = page.locator("#inspector table").first.locator("tr").nth(1).locator("td")
    expect(first_row).to_have_text(["s1[t]", "p1[t+7] = s6[t+4] + s5[t+1] + s1[t]", "7", "7", ""])
    page.get_by_role("button", name="Resume").click()

    page.get_by_label("Burst on hop 2").fill("20")
    page.get_by_role("button", name="Inject on hop 2").click()
    expect(page.locator("#why")).to_contain_text("Hop 2 lost packets for 20 slots in a row")
    expect(outcome).to_contain_text("lost. Hop 2 erased 20 slots, and the promise covers 4 slots")
    lost_on_page = int(re.search(r"(\d+) datagrams lost", outcome.inner_text())[1])
    assert demo.tick()["streams"]["protected"]["lost"] == lost_on_page > 0

    fixed = median_ms(page)
    assert fixed >= 70  # the relay holds some rows for seven slots
    page.get_by_role("button", name="Eager only a deadline").click()
    expect(page.locator("#flags")).to_have_text("--deadline-ms 2131")
    eventually(lambda: median_ms(page) < 35, "a fall in latency")

    page.get_by_label("Also promise").check()
    page.get_by_label("Hop 1 outage, ms").fill("30")
    page.get_by_label("Hop 2 outage, ms").fill("40")
    page.keyboard.press("Enter")
    expect(page.locator("#flags")).to_contain_text("--mode eager --outage-ms 30,40")
    assert demo.process.stop()["mode"] == "eager"


def test_fixed_mode_fills_a_narrow_hop_and_the_cure_that_it_names_works(processes, page):
    # A queue inside the jitter is no queue to a node, so here long slots allow for stalls.
    demo = start_demo(processes, "--slot-ms=50", "--loss1=none", "--loss2=random:3", jitter=())
    page.goto(demo.url)
    page.get_by_label("Narrow hop 1").select_option("1.2")
    expect(page.locator("#outcome")).to_contain_text("Hop 1 carries 4.93 Mbit/s")
    expect(page.locator("#alerts")).to_contain_text("hop 1: fixed mode's own parity is filling")
    expect(page.locator("#cure")).to_be_visible()
    expect(page.locator("#headline")).to_contain_text("Hop 1 is too narrow")

    page.locator("#cure").dispatch_event("click")  # even if the warning has just lapsed
    expect(page.locator("#why")).to_contain_text("given only a deadline, 661 ms")
    expect(page.locator("#protected .score")).to_have_text("none lost")
    expect(page.locator("#alerts")).to_be_hidden()
    expect(page.locator("#conditions2 .protection")).to_contain_text("resending")
    expect(page.locator("#conditions2 [data-figure=loss]")).to_have_text(re.compile(r"^[1-9]"))
    eventually(lambda: "Hop 2: sent again" in inspect(page), "a record that was resent")

    page.get_by_label("Narrow hop 1").select_option("none")
    demo.tick_when(lambda tick: tick["parts"]["hop1"]["capacity"] == "none")


def test_a_path_is_pulled_out_and_only_the_unprotected_picture_stops(processes, page):
    clean = ["--loss1=none", "--loss2=none", "--delay1-ms=1", "--delay1-ms=20"]
    demo = start_demo(processes, "--paths=2", "--deadline-ms=2000", *clean, jitter=())
    page.goto(demo.url)
    first, second = (page.locator("#bond1 li").nth(place) for place in range(2))
    expect(page.locator("#bond1 .state")).to_have_text(["● up", "● up"])
    expect(second.locator("[data-figure=round_trip_ms]")).to_contain_text("ms")
    expect(page.locator("#paths-hint")).to_be_hidden()
    expect(page.locator("#mode-fixed")).to_be_disabled()

    page.get_by_role("button", name="Pull out path 1").click()
    expect(first.locator(".state")).to_contain_text("down")
    expect(page.locator("#headline")).to_have_text(
        "Path 1 is pulled out. The stream arrives whole anyway."
    )
    eventually(lambda: dark_share(page, "unprotected") == 1, "a dark picture")
    eventually(lambda: dark_share(page, "protected") == 0, "a whole picture")
    expect(second.locator(".share strong")).to_have_text(re.compile(r"^([5-9]\d|100)%"))

    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_role("button", name="Plug in path 1").click()
    expect(first.locator(".state")).to_contain_text("up")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.get_by_label("Narrow hop 1, each path").select_option("2")
    expect(page.locator("#outcome")).to_contain_text("Together they are 4 times as wide")
    demo.order("loss", hop=1, spec="ms:1,900")
    tick = demo.tick_when(lambda tick: tick["links"]["1"]["loss"] == "ms:1,900")
    assert tick["parts"]["hop1-path2"]["loss"] == "from:50%:ms:1,900"
    assert tick["links"]["1"]["capacity"] == "8224.0kbit"
    assert tick["streams"]["protected"]["lost"] == 0 < tick["streams"]["unprotected"]["lost"]

    for number in (1, 2):
        page.get_by_role("button", name=f"Pull out path {number}").click()
    expect(page.locator("#headline")).to_have_text("Every path of hop 1 is pulled out.")
    assert "the others carry" not in page.inner_text("body")
    expect(page.locator("#conditions1 [data-figure=round_trip_ms]")).to_have_text("…")
    expect(page.locator("#destination span")).to_have_text(re.compile(r"^[1-9].* lost"))


def test_on_a_phone_by_keyboard_text_stays_text_and_a_dead_node_is_down(processes, page):
    demo = start_demo(processes)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(demo.url)
    expect(page.locator("#destination strong")).to_have_text(re.compile("[1-9].* repaired"))

    markup = "<img id=planted src=icon.svg>"
    page.locator("#loss1").get_by_label("Its model").fill(markup)
    page.keyboard.press("Enter")
    expect(page.locator("#loss-answer")).to_contain_text(f"{markup!r} is not a loss model")
    expect(page.locator("#planted")).to_have_count(0)

    eventually(lambda: "From the parity" in inspect(page), "a repair to inspect")
    picked = page.inner_text("#inspector h3")

    def step(key):
        page.keyboard.press(key)
        return page.inner_text("#inspector h3")

    assert {step("ArrowLeft"), step("ArrowRight"), step("ArrowRight")} != {picked}
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    expect(page.locator("#relay strong")).to_contain_text("repaired")
    demo.node("relay").kill()
    expect(page.locator("#relay strong")).to_contain_text("down")
    expect(page.locator("#incidents")).to_contain_text("The relay stopped answering.")
    expect(page.locator("#headline")).to_have_text("No answer from the relay.")
    expect(page.locator("#source strong")).to_contain_text("sent")

    demo.process.kill()
    expect(page.locator("#headline")).to_have_text("The demo has stopped.")


def test_the_picture_slows_to_the_advice_on_a_narrow_hop_unless_told_not_to(processes, page):
    demo = start_demo(processes, "--deadline-ms=400", "--loss1=none", "--loss2=none", jitter=())
    page.goto(demo.url)
    page.get_by_label("Narrow hop 2").select_option("0.8")
    expect(page.locator("#headline")).to_contain_text("The picture follows the advice")
    for line in ("stream", "advised"):
        expect(page.locator(f"#advice [data-line={line}]")).to_have_text(
            re.compile(r" [12]\.\d+ M")
        )

    page.get_by_label("Slow the picture").uncheck()
    expect(page.locator("#alerts")).to_contain_text("hop 2: the link is too narrow for the stream")
    tick = demo.tick()
    assert tick["picture_bitrate"] == tick["full_bitrate"] == 4e6


def test_a_construction_is_chosen_and_named_and_a_change_of_mode_keeps_the_loss(processes, page):
    demo = start_demo(processes)
    page.goto(demo.url)
    expect(page.locator("#construction")).to_contain_text("extended: the paper's section III")
    page.get_by_label("Construction").select_option("adaptive")
    page.locator("#terms-fixed button").click()
    expect(page.locator("#construction")).to_contain_text("adaptive: Burstline's own")
    expect(page.locator("#mode-fixed")).to_contain_text("the adaptive code")

    page.get_by_label("Construction").select_option("usual")
    page.get_by_label("Or any slots lost").fill("2")
    page.keyboard.press("Enter")
    expect(page.locator("#why")).to_contain_text("or any 2 slots on each")
    demo.tick_when(lambda tick: losses(tick) == ["worst1:3,4,12,2", "worst2:3,4,12,2"])
    eventually(lambda: "factor in GF(256)" in inspect(page), "a repair to inspect")
    assert demo.ask("/control/terms", {"mode": "eager", "construction": "adaptive"})[0] == 400

    page.locator("#mode-eager").click()
    expect(page.locator("#mode-answer")).to_contain_text("go on losing as much")
    demo.tick_when(lambda tick: losses(tick) == ["ms:30,120", "ms:40,120"])
