"""What surrounds the feedback on the participant's display, and what the display reports."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from rtsource.engine.links.drawables import Score
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.protocol.display_settings import DisplaySettings, DisplayWords
from rtsource.protocol.feedback import Feedback
from rtsource.protocol.timeline import ScheduledBlock
from tests.server.scripted import describe
from tests.session.rig import wait_for

ROUND = ScheduledBlock("feedback", "feedback", 60.0)
REST = ScheduledBlock("rest", "rest", 30.0)


def newest_report(engine):
    return engine.audiences[-1].display if engine.audiences else None


def fault_becomes(engine, fault):
    wait_for(lambda: newest_report(engine) and newest_report(engine).fault == fault)


def put_media(service, name):
    (service.out / "media").mkdir(exist_ok=True)
    return service.out / "media" / name


def test_every_form_reports_the_value_that_it_shows_or_sounds(service, site, engine, tabs):
    wavfile.write(put_media(service, "song.wav"), 8000, np.zeros(80_000, np.int16))
    engine.feedback = Feedback(0.7, 8, 1, 1)
    engine.begin()
    page = tabs.open(site.display_url, 240, 160)
    page.get_by_role("button", name="Turn on sound").press("Enter")

    def has_settled(form):
        report = newest_report(engine)
        is_shown = report and report.form == form and report.frames
        return is_shown and report.frames[-1].level == pytest.approx(0.7, abs=0.05)

    for name, form in DISPLAY_FORMS.items():
        engine.set_status(display=name, media="song.wav" if form.needs_media else None)
        if name != "cross":  # it alone does not follow the value
            wait_for(lambda name=name: has_settled(name))
        expect(page.locator("#instruction")).to_have_text(form.instruction)
    reports = [audience.display for audience in engine.audiences if audience.display]
    assert all(frame.reward for report in reports for frame in report.frames)
    page.close()
    wait_for(lambda: newest_report(engine) is None)


def test_muted_music_and_a_broken_video_do_not_count_as_feedback(service, site, engines, tabs):
    wavfile.write(put_media(service, "song.wav"), 8000, np.zeros(80_000, np.int16))
    put_media(service, "broken.mp4").write_bytes(bytes(range(256)) * 40)
    engine = service.start(SessionSpec(stream="amp"))
    engine.set_status(display="media", media="song.wav")
    engine.begin()
    page = tabs.open(site.display_url, 240, 160)
    fault_becomes(engine, "silent")
    assert not any(audience.display.frames for audience in engine.audiences if audience.display)
    page.get_by_role("button", name="Turn on sound").press("Enter")
    fault_becomes(engine, "")

    service.stop()
    preview = service.start(SessionSpec(stream="amp", preview=True))
    preview.set_status(display="media", media="broken.mp4")
    preview.begin()
    expect(page.locator("#trouble")).to_contain_text("cannot play")


def test_points_rounds_and_the_summary_are_all_in_the_protocols_words(site, engine, tabs):
    marked = {key: f"«{text}»" for key, text in DisplayWords().model_dump().items()}
    settings = DisplaySettings(words=DisplayWords(**marked), instructions={"gauge": "«Fülle»"})
    engine.set_status(display="gauge", block=ROUND, elapsed_s=15.0)
    engine.score = Score(rounds_done=1, points=130, round_points=[100])
    engine.begin(describe(blocks=(ROUND, REST) * 3, display=settings, simulated=True))
    page = tabs.open(site.display_url, 480, 320)

    def unmarked_lines():
        lines = [page.title(), *page.locator("body").inner_text().splitlines()]
        return [line for line in lines if line.strip() and not line.startswith("«")]

    expect(page.locator("#points")).to_have_text("«130 points»")
    expect(page.locator("#round")).to_have_text("«Round 2 of 3»")
    expect(page.get_by_role("progressbar")).to_have_attribute("aria-valuenow", "25")
    assert not unmarked_lines()

    engine.score = Score(rounds_done=2, points=150, round_points=[100, 50])
    engine.set_status(block=REST, elapsed_s=1.0)
    expect(page.locator("#summary-points")).to_have_text("«50 points»")
    expect(page.locator("#summary-total")).to_have_text("«150 in all»")
    assert not unmarked_lines()

    engine.score = Score(rounds_done=2)  # as in a blinded study
    expect(page.locator("#summary")).not_to_contain_text("points")
    expect(page.locator("#summary")).to_contain_text("Round 2 of 3 is done")
    engine.set_status(block=ScheduledBlock("calibration", "eyes_closed", 30.0))
    expect(page.get_by_role("heading")).to_have_text("Eyes closed")


def test_a_study_ignores_the_form_in_the_link(site, engine, tabs):
    engine.set_status(display="gauge")
    engine.begin(describe(in_study=True))
    page = tabs.open(f"{site.display_url}&form=balloon", 240, 160)
    expect(page.locator("#gauge")).to_be_visible()
    assert page.locator("#balloon").count() == 0


def test_another_program_on_the_feed_is_a_client_and_a_mute_page_is_frozen(engine, listen, api):
    engine.begin()
    with listen("/display/live"):
        wait_for(lambda: engine.audiences and engine.audiences[-1].has_clients)
    wait_for(lambda: not engine.audiences[-1].has_clients)
    with listen("/display/live?reports=true") as page:
        frame = {"stamp": 1.0, "level": 0.5, "reward": False}
        page.send(json.dumps({"run": engine.state.run, "form": "gauge", "frames": [frame]}))
        fault_becomes(engine, "")
        page.send("not a report")
        fault_becomes(engine, "frozen")
        assert api.get("/state").json()["display_fault"] == "frozen"
    assert sum(len(each.display.frames) for each in engine.audiences if each.display) == 1
