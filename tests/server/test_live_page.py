"""The Live and Set up views: the bars, what is running, and what the operator is asked."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from rtsource.core.problems import Problem
from rtsource.engine.links.display_reports import Delivery
from rtsource.engine.links.drawables import Score
from rtsource.engine.spec import SessionSpec
from rtsource.pipeline.layout import Feature
from rtsource.protocol.timeline import ScheduledBlock
from tests.server.scripted import describe
from tests.session.rig import wait_for

ROUND = ScheduledBlock("feedback", "feedback", 60.0)


def test_live_is_laid_out_for_the_protocol_and_its_threshold_can_be_dragged(site, engine, tabs):
    features = (
        Feature(name="alpha", unit="", delay_s=3.0, branch="bands"),
        Feature(name="upper_alpha", unit="", delay_s=0.5, branch="band_upper_alpha"),
    )
    layout = describe().layout.model_copy(update={"features": features})
    engine.set_status(feature_name="upper_alpha", feature=8.0, threshold=4.0, block=ROUND, index=1)
    engine.set_status(inhibit_levels=[("muscle", 2.0, 5.0)])
    engine.score = Score(points=12, rewarded_in_round=0.25, rewarded_in_session=0.31)
    engine.begin(describe(layout=layout, blocks=(ROUND, ROUND)))
    page = tabs.open(site.operator_url)
    expect(page.locator("#feedback-name")).to_have_text("upper alpha, trained up, delay 0.500 s")
    expect(page.locator("#bands")).to_contain_text("2.00 · inhibits above 5.00")
    expect(page.locator("#session-share")).to_have_text("31%")
    for absent in ("#cortex-card", "[data-estimator=amica]"):
        expect(page.locator(absent)).to_be_hidden()
    assert page.locator("#eeg").bounding_box()["width"] > 600

    slider = page.get_by_role("slider", name="Reward threshold")
    highest = float(slider.get_attribute("aria-valuemax"))
    track = page.locator("[data-role=trained] .track").bounding_box()
    slider.hover()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.75 * track["width"], track["y"], steps=4)
    page.mouse.up()
    [(name, value)] = wait_for(lambda: engine.commands)
    assert (name, value) == ("threshold", pytest.approx(0.75 * highest, rel=0.02))

    page.get_by_role("button", name="Next block").click()
    expect(page.get_by_role("dialog")).to_contain_text("ends the session")
    assert len(engine.commands) == 1
    page.get_by_role("button", name="End the session").click()
    wait_for(lambda: ("next_block", None) in engine.commands)

    engine.delivery = Delivery((), "Nothing is receiving the feedback.")
    expect(page.locator("#banner")).to_contain_text("Nothing is receiving")
    page.set_viewport_size({"width": 390, "height": 800})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)


def test_a_blinded_session_sends_no_bars_shares_or_trend(engine, api):
    engine.set_status(inhibit_levels=[("muscle", 2.0, 5.0)])
    engine.begin(describe(blinded=True, in_study=True))
    assert api.get("/state").json()["protocol"]["inhibits"] == []
    assert api.get("/trend").json()["feature"] == []


def test_set_up_sends_the_choices_and_forgets_them_for_the_next_person(
    site, service, engines, tabs
):
    (service.out / "media").mkdir(exist_ok=True)
    (service.out / "media" / "mine.mp3").touch()
    page = tabs.open(site.operator_url)
    page.locator("[name=display]").select_option("media")
    page.locator("[name=media]").select_option("mine.mp3")
    page.get_by_text("Correct what the stream says").click()
    page.get_by_text("Or connect a headset directly").click()
    page.locator("[name=device]").select_option("synthetic")
    for typed, meant in (("C3 Cz  C4", ("C3", "Cz", "C4")), ("EEG Fz, Pz,", ("EEG Fz", "Pz"))):
        page.get_by_label("Channel labels").fill(typed)
        page.keyboard.press("Tab")
        wait_for(lambda meant=meant: engines and engines[-1].state.spec.labels == meant)
    preview = engines[-1]
    assert (preview.state.spec.display, preview.state.spec.media) == ("media", "mine.mp3")

    warning = Problem(severity="warning", text="Every frequency would be wrong.")
    preview.begin(replace(describe(), problems=(warning,)))
    expect(page.locator("#start")).to_have_text("Start session despite the warnings")
    expect(page.locator("#problems")).to_contain_text("no participant's code")
    expect(page.locator("#problems")).not_to_contain_text("Nothing stands in the way")

    service.start(SessionSpec(stream="amp")).begin()
    expect(page.locator("#session")).to_be_visible()
    for name in ("display", "media"):
        expect(page.locator(f"#session-step [name={name}]")).to_have_value("")
