"""The display's clicks and flashes, in a real browser."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from rtsource.engine.links.drawables import Score
from rtsource.engine.links.messages import Stimulus
from rtsource.server.stimuli import DisplayStimulus
from tests.server.scripted import describe
from tests.session.rig import wait_for

# Notes when each click will leave the computer, and when the patch lights, in ms since 1970.
SPY = """() => {
  window.clicks = [];
  window.flashes = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when) {
    const { contextTime, performanceTime } = this.context.getOutputTimestamp();
    clicks.push(performance.timeOrigin + performanceTime + 1000 * (when - contextTime));
    start.call(this, when);
  };
  const patch = document.getElementById("flash");
  const note = () => patch.hidden || flashes.push(performance.timeOrigin + performance.now());
  new MutationObserver(note).observe(patch, { attributes: true });
}"""


def reported(engine):
    """Return the stimuli that the display has played, and the number that it has dropped."""
    reports = [audience.display for audience in engine.audiences[:] if audience.display]
    played = [stimulus for report in reports for stimulus in report.stimuli]
    return played, sum(report.dropped_stimuli for report in reports)


def test_a_click_keeps_its_moment_a_late_one_is_dropped_and_flashes_are_limited(
    service, site, engine, tabs
):
    engine.set_status(display="cross")
    engine.score = Score(points=120)
    engine.begin(describe(senses=("click", "flash")))
    page = tabs.open(site.display_url, 240, 160)
    page.get_by_role("button", name="Turn on sound").press("Enter")
    page.evaluate(SPY)
    expect(page.locator("#cross")).to_be_visible()
    expect(page.locator("#points")).to_be_empty()

    def announce(play, wait_s, number):
        due_s = time.perf_counter() + wait_s
        engine.say(Stimulus("peak", stamp=0.0, due_s=due_s, aimed_s=number, play=play))
        return time.time() + wait_s

    def has_played_one():
        announce("click", 0.5, 0)
        time.sleep(0.2)
        return page.evaluate("clicks.length")

    wait_for(has_played_one)
    due = [announce("click", 2 + 0.013 * number, number) for number in range(1, 6)]
    wait_for(lambda: ("peak", 5) in reported(engine)[0])
    heard = np.array(page.evaluate("clicks")[-5:]) / 1000
    assert heard == pytest.approx(due, abs=0.03)
    assert np.median(np.diff(heard)) == pytest.approx(0.013, abs=0.002)

    _, n_dropped = reported(engine)
    announce("click", -0.01, 6)
    wait_for(lambda: reported(engine)[1] > n_dropped)
    assert ("peak", 6) not in reported(engine)[0]

    while page.evaluate("flashes.length") < 4:
        service.play(DisplayStimulus(name="fast", play="flash", due_s=None))
        time.sleep(0.08)
    lit_ms = page.evaluate("flashes")
    assert lit_ms[3] - lit_ms[0] > 900
