"""A real recording, real LSL, the real engine and a browser, from the set-up to the report."""

import numpy as np
from playwright.sync_api import expect

from rtsource.store.format import ROW_COLUMNS
from tests.server.tabs import gain
from tests.session.rig import TOKEN, Rig, wait_for

PROTOCOL = """
[bands]
window_s = 1.0

[feedback]
feature = "alpha"
scale = "geometric"
range = [500, 10000]

[[blocks]]
kind = "rest"
duration_s = 1

[[blocks]]
kind = "feedback"
name = "training"
duration_s = 600
instruction = "Let the tune fade."
"""
HEARD = """import("/static/display/main.js").then(({ sound }) =>
    [document.getElementById("value").value, sound.gains.tune.gain.value])"""
INKED = """(canvas) => canvas.getContext("2d").getImageData(60, 20, canvas.width - 60, 40).data
    .some((byte) => byte)"""


def test_a_whole_session_from_picking_the_stream_to_opening_the_report(tabs, data, tmp_path):
    with Rig(tmp_path) as rig:
        (rig.out / "protocols").mkdir(parents=True)
        (rig.out / "protocols" / "fade.toml").write_text(PROTOCOL, encoding="utf-8")
        rig.command("play", data / "eegmmidb" / "S001R02.edf", "--loop", "--name", rig.stream)
        serve = rig.command("serve", *rig.live_options())
        page = tabs.open(serve.wait_to_say(rf"http://\S+/\?token={TOKEN}").group())
        set_up(page, rig.stream)
        page.get_by_role("button", name="Participant's display").click()
        expect(page.get_by_label("Link")).to_be_visible()
        display = tabs.open(page.get_by_label("Link").input_value(), 480, 320)
        page.keyboard.press("Escape")
        display.get_by_role("button", name="Turn on sound").click()

        page.get_by_role("button", name="Start session").click()
        expect(display.get_by_text("Let the tune fade.")).to_be_visible()
        watch(page)
        listen(display)
        steer(page, display)
        display.close()
        expect(page.locator("#banner")).to_contain_text("Nothing is receiving the feedback")
        page.get_by_role("button", name="Open a display").click()
        display = tabs.open(page.get_by_label("Link").input_value(), 480, 320)
        page.keyboard.press("Escape")
        expect(page.locator("#banner")).to_contain_text("no sound")
        display.get_by_role("button", name="Turn on sound").click()
        expect(page.locator("#banner")).to_be_hidden()
        page.get_by_role("button", name="Stop", exact=True).click()
        page.get_by_role("button", name="Stop session").click()
        expect(display.get_by_role("heading")).to_have_text("Thank you")

        page.get_by_role("link", name="Sessions").click()
        with page.context.expect_page() as opened:
            page.get_by_role("row", name="<b>P07").get_by_role("link", name="Report").click()
        expect(opened.value.locator("body")).to_contain_text("<b>P07")
        expect(opened.value.get_by_role("img").first).to_be_visible()
        for tab in (page, display):
            tab.close()

        logged = [kind for kind in rig.event_kinds() if kind not in ("marker", "command")]
        steps = ["start", "threshold", "pause", "resume", "end"]
        assert [kind for kind in logged if kind in steps] == steps
        assert "yawn" in [marker.label for marker in rig.session().markers]
        check_what_was_sounded(rig.session())


def check_what_was_sounded(session):
    """The display's own log follows the feedback that was published."""
    rows = np.concatenate(list(session.rows()))
    published = dict(zip(ROW_COLUMNS, rows.T, strict=False))
    stamps = [stamp for event in session.display_log for stamp in event.stamps]
    levels = [level for event in session.display_log for level in event.levels]
    values = np.interp(stamps, published["stamp"], published["value"])
    assert len(levels) > 10
    assert np.median(np.abs(levels - values)) < 0.06
    assert "Let the tune fade." in [event.instruction for event in session.display_log]


def set_up(page, stream):
    start = page.get_by_role("button", name="Start session")
    page.get_by_role("combobox", name="Protocol").select_option("amygdala")
    page.get_by_role("radio", name=stream).click()
    expect(page.get_by_text("64 EEG channels, at 160 Hz")).to_be_visible()
    expect(page.locator("#setup .electrode[data-tone=note]")).to_have_count(64)
    expect(page.locator("#problems [data-tone=error]")).to_contain_text("efp")
    expect(start).to_be_disabled()

    page.get_by_role("combobox", name="Protocol").select_option("fade.toml")
    page.get_by_role("combobox", name="Participant").fill("<b>P07")
    expect(start).to_be_enabled()


def watch(page):
    expect(page.locator("#timeline [aria-current]")).to_have_text("Training")
    # The eyes are closed, so alpha is strongest at the back of the head.
    regions = page.locator("#regions li").first
    wait_for(lambda: any(part in regions.inner_text() for part in ("occipital", "calcarine")))
    for plot in ("#eeg", "#cortex", "#spectrum", "#feedback-chart"):
        page.locator(plot).scroll_into_view_if_needed()
        wait_for(lambda plot=plot: page.locator(plot).evaluate(INKED))
    page.get_by_role("button", name="Right", exact=True).click()
    page.locator("#cortex").hover()
    expect(page.locator("#cortex-label")).to_contain_text("Right")


def listen(display):
    heard = []

    def has_heard_enough():
        value, level = display.evaluate(HEARD)
        if value > 0:
            heard.append((value, 20 * np.log10(max(level, 1e-6))))
        values = [value for value, _ in heard]
        return len(heard) > 100 and np.ptp(values) > 0.25

    wait_for(has_heard_enough)
    values, decibels = np.transpose(heard)
    # The gain glides, so it trails the value just after a change.
    assert np.median(np.abs(decibels + 36 * values)) < 1.5


def steer(page, display):
    page.get_by_label("Marker's text").fill("yawn")
    page.get_by_role("button", name="Mark").click()
    page.get_by_role("spinbutton", name="Threshold").fill("1234")
    page.get_by_role("button", name="Set", exact=True).click()
    expect(page.get_by_text("Threshold 1234")).to_be_visible()
    page.get_by_role("button", name="Pause").click()
    expect(display.get_by_role("heading")).to_have_text("Paused")
    wait_for(lambda: gain(display, "tune") < 0.005)
    page.get_by_role("button", name="Resume").click()
    for entry in ("Marker: yawn", "threshold to 1234", "Paused", "Resumed"):
        expect(page.locator("#log")).to_contain_text(entry)
