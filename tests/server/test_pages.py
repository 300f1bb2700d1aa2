"""The pages in a browser, behind a scripted engine."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from rtsource.core.event_catalogue import MarkerHeard, MarkerStreamFound, PersonalValueSet
from rtsource.core.problems import Problem
from rtsource.engine.links.messages import PhaseChange
from rtsource.engine.spec import SessionSpec
from rtsource.pipeline.layout import Estimator
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.server.hosting import hosted
from tests.server.scripted import CHANNELS, describe
from tests.server.tabs import gain
from tests.session.rig import wait_for

MARKUP = "<script>alert(1)</script><img src=x onerror=alert(2)>"
COUNT_CHIMES = """import("/static/display/main.js").then(({ sound }) => {
    window.chimes = 0;
    sound.chime = () => window.chimes++;
})"""
CONTRASTS = """async () => {
    const { rgb } = await import("/static/operator/plots/surface.js");
    const linear = (c) => (c <= 10 ? c / 3294 : ((c / 255 + 0.055) / 1.055) ** 2.4);
    const weights = [0.2126, 0.7152, 0.0722];
    const light = (name) => rgb(name).reduce((sum, c, i) => sum + weights[i] * linear(c), 0.05);
    const ratio = (a, b) => Math.max(light(a) / light(b), light(b) / light(a));
    const inks = ["text", "muted", "accent", "good", "warn", "bad"];
    const ratios = ["card", "well", "page"].flatMap((on) => inks.map((ink) => ratio(ink, on)));
    return [light("page"), Math.min(...ratios, ratio("on-accent", "accent"))];
}"""

# One script does both, so no frame is drawn in between, as happens on a busy machine.
TURN_AND_POINT = """(view) => {
    const [canvas, label] = ["cortex", "cortex-label"].map((id) => document.getElementById(id));
    const buttons = [...document.querySelectorAll("#cortex-views button")];
    buttons.find((button) => button.textContent === view)?.click();
    const { x, y, width, height } = canvas.getBoundingClientRect();
    const place = { clientX: x + width / 2, clientY: y + height / 4 };
    canvas.dispatchEvent(new PointerEvent("pointermove", place));
    return label.hidden ? "" : label.textContent;
}"""


def settles(display, voice, at):
    wait_for(lambda: gain(display, voice) == pytest.approx(at, rel=0.03, abs=0.002))


@pytest.fixture
def display(site, engine, tabs):
    engine.begin()
    page = tabs.open(site.display_url, 480, 320)
    page.get_by_role("button", name="Turn on sound").press("Enter")
    return page


def test_the_tune_is_quieter_for_better_feedback_and_never_for_none(engine, display):
    for value in (1.0, 0.25):
        engine.feedback = Feedback(value, 1, 0, 1)
        settles(display, "tune", 10 ** (-36 * value / 20))
    engine.feedback = Feedback(1.0, 10, 1, 0)
    settles(display, "tune", 1)
    engine.feedback = Feedback(1.0, 10, 1, 1)
    settles(display, "tune", 10 ** (-36 / 20))
    engine.freeze()
    settles(display, "tune", 1)


def test_a_jump_in_the_feedback_makes_no_click(display):
    steepest = display.evaluate("""async () => {
        const { Sound } = await import("/static/display/sound.js");
        const { default: Tune } = await import("/static/display/forms/tune.js");
        const audio = new OfflineAudioContext(1, 16000, 16000);
        const sound = new Sound();
        sound.start(audio);
        for (const [time, value] of [[0.1, 0], [0.4, 1], [0.7, 0]]) {
            audio.suspend(time).then(() => {
                new Tune(sound).follow({ mode: "feedback", value, valid: true });
                audio.resume();
            });
        }
        const samples = (await audio.startRendering()).getChannelData(0);
        const sizes = (list) => Math.max(...list.map(Math.abs));
        const bends = samples.slice(2).map((x, i) => x - 2 * samples[i + 1] + samples[i]);
        return [sizes(samples), sizes(bends)];
    }""")
    loudest, sharpest = steepest
    assert 0.03 < loudest < 1
    assert sharpest < 0.1 * loudest  # a step in the gain would bend the wave by its whole height


def test_two_sounds_trade_places_and_chime_only_on_valid_feedback(engine, display):
    display.evaluate(COUNT_CHIMES)
    engine.set_status(display="two_sounds")
    for value, heard, unheard in ((0.0, "brook", "surf"), (1.0, "surf", "brook")):
        engine.feedback = Feedback(value, 1, 0, 1)
        settles(display, heard, 1)
        settles(display, unheard, 0)

    def rings():
        engine.set_status(chimes={"theta": engine.status.chimes.get("theta", 0) + 1})
        return display.evaluate("chimes")

    wait_for(rings)
    engine.feedback = NO_FEEDBACK
    settles(display, "surf", 0)
    rung = rings()
    engine.set_status(block=ScheduledBlock("rest", "rest", 5.0, "Breathe."))
    expect(display.get_by_text("Breathe.")).to_be_visible()
    settles(display, "brook", 0)
    assert display.evaluate("chimes") == rung


def test_the_gauge_shows_a_reward_only_while_the_feedback_is_valid(engine, display):
    engine.set_status(display="gauge")
    gauge = display.locator("#gauge")
    expect(gauge).to_have_class("rewarded")
    expect(gauge.locator("#gauge-fill")).to_have_attribute("stroke-dasharray", "0.800 2")
    engine.feedback = NO_FEEDBACK
    expect(gauge).to_have_class("neutral")
    engine.set_status(paused=True)
    expect(display.get_by_role("heading")).to_have_text("Paused")
    expect(gauge).to_be_hidden()


def test_the_scene_clears_as_the_value_rises(engine, display):
    engine.set_status(display="scene")
    moon = """() => {
        const canvas = document.getElementById("scene");
        if (!canvas) return 0;
        const [x, y] = [canvas.width / 2, 0.26 * canvas.height];
        return canvas.getContext("2d").getImageData(x, y, 1, 1).data[0];
    }"""
    engine.feedback = Feedback(1.0, 10, 0, 1)
    wait_for(lambda: display.evaluate(moon) > 235)
    engine.feedback = Feedback(0.0, 1, 0, 1)
    wait_for(lambda: display.evaluate(moon) < 140)


def test_markup_in_any_name_stays_text(service, site, engines, tabs):
    description = describe(MARKUP, (*CHANNELS, MARKUP), caveat=MARKUP)
    problem = Problem(severity="warning", text=MARKUP)
    service.start(SessionSpec(stream=MARKUP, preview=True)).begin(
        replace(description, folder=None, problems=(problem,))
    )
    page = tabs.open(site.operator_url)
    expect(page.get_by_role("cell", name=MARKUP).first).to_be_visible()

    engine = service.start(SessionSpec(stream=MARKUP, participant=MARKUP))
    engine.set_status(block=ScheduledBlock("feedback", MARKUP, 60.0, MARKUP))
    engine.begin(description)
    engine.say(MarkerHeard(MARKUP, label=MARKUP))
    display = tabs.open(site.display_url)
    for place in ("#session-facts", "#log", "[data-estimator=efp]", "#block"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(display.locator("#instruction")).to_have_text(MARKUP)
    assert page.locator("body script, img[src=x]").count() == 0


def test_stale_data_and_a_lost_server_are_unmistakable_and_the_page_recovers(
    service, engine, tabs, monkeypatch
):
    monkeypatch.setenv("RTSOURCE_TOKEN", "the-same-after-a-restart")
    engine.begin()
    with hosted(service, 0) as site:
        page = tabs.open(site.operator_url)
        banner, value = page.locator("#banner"), page.locator("#feedback-value")
        expect(value).to_have_text("0.80")
        assert "token" not in page.url
        engine.freeze()
        expect(banner).to_contain_text("No data")
        expect(value).to_have_text("–")
        engine.say(PhaseChange("searching", "Searching for stream 'amp'."))
        expect(banner).to_contain_text("Stream lost")
        engine.say(PhaseChange("running"))
        engine.play()
        expect(banner).to_be_hidden()

    expect(banner).to_contain_text("Connection lost")
    expect(value).to_have_text("–")
    with hosted(service, int(site.url.rpartition(":")[2])):
        expect(banner).to_be_hidden()
        page.reload()
        expect(value).to_have_text("0.80")
        page.close()
    # The browser itself logs each connection that was refused meanwhile.
    tabs.faults[:] = [fault for fault in tabs.faults if "net::ERR_" not in fault]


def test_the_region_under_the_pointer_is_named_from_the_view_just_turned_to(site, engine, tabs):
    layout = describe().layout.model_copy(
        update={"estimators": (Estimator(name="sources"),), "left_out": {}}
    )
    engine.begin(describe(layout=layout, cortex_maps=("sources",)))
    page = tabs.open(site.operator_url)
    wait_for(lambda: page.evaluate(TURN_AND_POINT, "Left"))
    for view, side in (("Right", "Right"), ("Inner left", "Left"), ("Inner right", "Right")):
        assert page.evaluate(TURN_AND_POINT, view).startswith(side)


def test_a_session_is_steered_by_keyboard_alone(site, engine, tabs):
    engine.begin()
    page = tabs.open(site.operator_url)
    expect(page.locator("#feedback-value")).to_have_text("0.80")

    def tab_to(name):
        target = page.get_by_label(name).or_(page.get_by_role("button", name=name, exact=True))
        for _ in range(30):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"the Tab key never reaches {name}")

    for name, keys in (("Marker's text", "yawn\n"), ("Threshold", "1.5\n"), ("Pause", " ")):
        n_commands = len(engine.commands)
        tab_to(re.compile(f"^{name}$"))
        page.keyboard.type(keys)
        wait_for(lambda n=n_commands: len(engine.commands) > n)
    assert engine.commands == [("marker", "yawn"), ("threshold", 1.5), ("pause", None)]
    for name in ("Stop", "Stop session"):
        tab_to(re.compile(f"^{name}$"))
        page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("Ended")


def test_every_view_fits_a_tablet_and_both_themes_have_enough_contrast(site, engine, tabs):
    engine.begin()
    page = tabs.open(site.operator_url, 768, 1024, color_scheme="light", has_touch=True)
    expect(page.locator("#feedback-value")).to_have_text("0.80")
    for view in page.get_by_role("navigation").get_by_role("link").all():
        view.tap()
        expect(view).to_have_attribute("aria-current", "page")
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
    light, light_contrast = page.evaluate(CONTRASTS)
    page.get_by_role("button", name="light and dark").tap()
    dark, dark_contrast = page.evaluate(CONTRASTS)
    assert dark < 0.1 < 0.8 < light
    assert min(light_contrast, dark_contrast) >= 4.5


def test_own_music_fades_with_the_value_and_without_feedback(service, engine, display):
    (service.out / "media").mkdir(exist_ok=True)
    wavfile.write(service.out / "media" / "song.wav", 8000, np.zeros(80_000, np.int16))
    engine.set_status(display="media", media="song.wav")
    media = display.locator("#media")
    wait_for(lambda: media.evaluate("m => m.currentTime > 0 && !m.muted"))
    for feedback, decibels in [(Feedback(0.75, 8, 1, 1), -9), (NO_FEEDBACK, -36)]:
        engine.feedback = feedback
        settles(display, "media", 10 ** (decibels / 20))


def test_the_operator_sees_a_personal_fit_and_ends_one_block_at_a_time(site, engine, tabs):
    block = ScheduledBlock("feedback", "trial", float("inf"), until="command")
    engine.set_status(block=block)
    engine.begin(describe(blocks=(block, block)))
    picture = {"hz": [7, 10, 13], "db": [1, 9, 0], "background_db": [2, 1, 0]}
    picture |= {"channels": ["O1", "Fz"], "pattern": [1, -0.2]}
    engine.say(PersonalValueSet("iaf is fitted", name="iaf", value=10, picture=picture))
    page = tabs.open(site.operator_url)
    expect(page.get_by_role("img", name="iaf is fitted")).to_contain_text("10 Hz")
    page.get_by_role("button", name="Next block").dblclick()
    page.get_by_role("button", name="Pause").click()
    wait_for(lambda: ("pause", None) in engine.commands)
    assert engine.commands.count(("next_block", None)) == 1


def test_a_reloaded_tune_says_that_it_is_silent_and_suspended_sound_comes_back(site, engine, tabs):
    engine.begin()
    display, dashboard = tabs.open(site.display_url), tabs.open(site.operator_url)
    expect(dashboard.locator("#health")).to_contain_text("No sound")
    display.get_by_role("button", name="Turn on sound").click()
    expect(dashboard.locator("#health")).not_to_contain_text("No sound")
    wait_for(lambda: gain(display, "tune"))
    script = "import('/static/display/main.js').then(m => m.sound.gains.tune.context.%s)"
    display.evaluate(script % "suspend()")
    wait_for(lambda: display.evaluate(script % "state") == "running")


def test_a_display_chosen_by_hand_has_its_own_instruction_and_one_with_no_token_says_so(
    site, engine, tabs
):
    engine.begin()
    engine.set_status(block=replace(engine.status.block, instruction="Let the tune fade."))
    display = tabs.open(f"{site.display_url}&form=gauge")
    expect(display.locator("#instruction")).to_have_text("Let the gauge fill.")
    display.evaluate("sessionStorage.clear()")
    display.reload()
    expect(display.locator("#trouble")).to_contain_text("no valid token")
    display.close()
    tabs.faults.clear()  # the refusals


def test_a_double_click_acts_once_and_nothing_typed_reaches_the_next_person(
    site, service, engines, tabs
):
    page = tabs.open(site.operator_url)
    for name, text in (("participant", "P1"), ("channels", "O1")):
        page.locator(f"#session-step [name={name}]").fill(text)
    first = service.start(SessionSpec(stream="amp"))
    first.begin()
    first.say(MarkerStreamFound("", stream="cues@room2", counts=False))
    page.get_by_label("Threshold", exact=True).fill("1.5")
    page.get_by_role("button", name="Set", exact=True).dblclick()
    page.get_by_label("Marker's text").fill("cue")
    page.get_by_role("button", name="Mark", exact=True).dblclick()
    page.get_by_role("button", name="Use them").dblclick()
    wait_for(lambda: len(first.commands) > 2)
    assert first.commands == [("threshold", 1.5), ("marker", "cue"), ("use_markers", "cues@room2")]

    page.get_by_label("Marker's text").fill("unsent")
    service.stop()
    page.get_by_role("link", name="Next session").click()
    for name in ("participant", "channels"):
        expect(page.locator(f"#session-step [name={name}]")).to_have_value("")
    service.start(SessionSpec(stream="amp")).begin()
    expect(page.get_by_label("Marker's text")).to_have_value("")


def test_set_up_refuses_what_check_refuses_and_tells_of_another_tab(site, service, engines, tabs):
    page = tabs.open(site.operator_url)
    page.get_by_text("Or connect a headset directly").click()
    page.locator("[name=device]").select_option("synthetic")
    preview = wait_for(lambda: engines)[0]
    assert preview.state.spec.device == "synthetic"
    preview.faults = {"O1": "flat", "O2": "flat"}
    description = describe()
    bands = Estimator(name="bands", needs=("O1", "O2"))
    preview.begin(
        replace(description, layout=description.layout.model_copy(update={"estimators": (bands,)}))
    )
    expect(page.locator("#problems")).to_contain_text("Every electrode of the estimator")
    expect(page.locator("#start")).to_be_disabled()
    preview.faults = {}
    expect(page.locator("#start")).to_be_enabled()

    service.start(SessionSpec(stream="other", preview=True))
    expect(page.locator("#problems")).to_contain_text("Another tab")
    page.get_by_role("button", name="Check again").click()
    wait_for(lambda: len(engines) == 3)


def test_a_start_on_a_silent_amplifier_can_be_cancelled(site, engine, tabs):
    engine.say(PhaseChange("starting", "Stream 'amp' is silent."))
    tabs.open(site.operator_url).get_by_role("button", name="Cancel").click()
    wait_for(lambda: engine.phase == "ended")
