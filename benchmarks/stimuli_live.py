"""Whether stimuli are announced in time, and whether the loop's measurement finds a known delay.

Give ``announced`` or ``loop`` to run one part. The EEG is simulated, with 64 channels at 500 Hz in
chunks of 20 ms. For the loop, the display is headless Chromium. A simulated amplifier records its
clicks and flashes on two spare inputs, each after a delay that is known.
"""

import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from queue import Queue

import harness
import numpy as np
import pylsl
import tomli_w
from live_rig import SFREQ, Bench, simulated_microvolts, wait_for
from playwright.sync_api import sync_playwright

import rtsource
from rtsource.engine.sitting.measured_loop import loop_file
from rtsource.simulate.participant import CAP_64
from rtsource.store.reader import list_sessions, read_session
from rtsource.store.stimuli import recorded_stimuli

CHUNK = 10
ANNOUNCING_S = 120
OFTEN = """
[stimuli.peak]
channels = ["O1"]
band_hz = [8, 12]
ahead_s = 0.03
percentile = 0
refractory_s = 0.1
"""
CLICKS = {"peak": {"channels": ["O1"], "band_hz": [8, 12], "percentile": 0, "play": "click"}}
PLAYING_S = 30
KNOWN_S = {"click": 0.06, "flash": 0.09}
SENSORS = {"click": "AUX1", "flash": "AUX2"}

# Tells when each click leaves the browser, and when each flash is due on the screen.
SENSE = """
    const tell = (sense, ms) => window.sensed(sense, (performance.timeOrigin + ms) / 1000);
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function (when) {
        const { contextTime, performanceTime } = this.context.getOutputTimestamp();
        tell("click", performanceTime + 1000 * (when - contextTime));
        start.call(this, when);
    };
    addEventListener("DOMContentLoaded", () => {
        const patch = document.getElementById("flash");
        const note = () => patch.hidden || tell("flash", document.timeline.currentTime + 1000 / 60);
        new MutationObserver(note).observe(patch, { attributes: true });
    });
"""


def announced():
    """Count the stimuli that reach a client of the outlet before they are due, of all aimed."""
    with Bench() as bench:
        config = bench.folder / "often.toml"
        config.write_text(OFTEN, encoding="utf-8")
        lane = bench.lane(simulated_microvolts(60), CHUNK)
        process = bench.run(lane, "--config", config)
        (found,) = wait_for(lambda: pylsl.resolve_byprop("name", f"{lane.name}-stimuli"), process)
        inlet = pylsl.StreamInlet(found)
        inlet.open_stream()
        first = pylsl.local_clock() + 1
        last = first + ANNOUNCING_S
        notices_s = []
        while pylsl.local_clock() < last + 1:
            name, due = inlet.pull_sample(0.1)
            if name and first < due < last:
                notices_s.append(due - pylsl.local_clock())
        process.terminate()
        process.wait()
        session = read_session(list_sessions(bench.out)[0])
        dues = session.stamps()[0] + np.array([each.time_s for each in recorded_stimuli(session)])

    n_aimed = np.sum((first < dues) & (dues < last))
    share = np.sum(np.array(notices_s) > 0) / n_aimed
    harness.show(f"Of {n_aimed} stimuli, in time", f"{share:.1%}", "99%", share >= 0.99)
    median_ms, low_ms = 1000 * np.percentile(notices_s, [50, 1])
    harness.show("Their notice", f"median {median_ms:.1f} ms, 1st percentile {low_ms:.1f} ms")


class Equipment:
    """An amplifier whose two spare inputs sense what a browser plays."""

    def __init__(self, bench, browser):
        eeg = simulated_microvolts(300)
        sensors = np.random.default_rng(0).normal(size=(len(eeg), 2)).astype(np.float32)
        channels = (*CAP_64, *SENSORS.values())
        self.lane = bench.lane(np.hstack([eeg, sensors]), CHUNK, channels=channels)
        self.sensed = []
        self._browser = browser

    def display(self, link):
        page = self._browser.new_page(viewport={"width": 320, "height": 240})
        page.expose_function("sensed", self._sense)
        page.add_init_script(SENSE)
        page.goto(link)
        page.get_by_role("button", name="Turn on sound").press("Enter")
        return page

    def _sense(self, sense, unix_s):
        stamp = unix_s - time.time() + pylsl.local_clock() + KNOWN_S[sense]
        self.sensed.append(stamp)
        onset = round((stamp - self.lane.origin) * SFREQ)
        column = len(CAP_64) + list(SENSORS).index(sense)
        self.lane.microvolts[onset : onset + 10, column] += 1000


def measure(equipment):
    links = Queue()
    options = {"microphone": "AUX1", "photodiode": "AUX2", "port": 0, "open_display": links.put}
    with ThreadPoolExecutor(1) as pool:
        measuring = pool.submit(rtsource.measure_loop, equipment.lane.name, **options)
        page = equipment.display(links.get(timeout=120))
        while not measuring.done():
            page.wait_for_timeout(200)
        page.close()
    for sense, known_s in KNOWN_S.items():
        found = measuring.result().of(sense)
        harness.show(
            f"{sense}, {1000 * known_s:.0f} ms after the browser",
            f"offset {1000 * found.offset_s:.1f} ms (SD {1000 * found.offset_jitter_s:.1f}), "
            f"whole loop {1000 * found.delay_s:.1f} ms (SD {1000 * found.jitter_s:.1f})",
        )


def play_clicks(bench, equipment):
    """Hold a session, and compare when each click was sensed with the moment that it aimed at."""
    config = bench.folder / "clicks.toml"
    config.write_text(tomli_w.dumps({"stimuli": CLICKS, "feedback": {"display": "cross"}}))
    process = bench.run(equipment.lane, "--config", config)
    page = equipment.display(
        process.log.read_text(encoding="utf-8").split("Display:")[1].split()[0]
    )
    equipment.sensed.clear()
    page.wait_for_timeout(1000 * PLAYING_S)
    process.terminate()
    process.wait()

    session = read_session(list_sessions(bench.out)[0])
    loop_file(session.record.header).unlink()
    stimuli = recorded_stimuli(session)
    played = np.flatnonzero([each.outcome == "played" for each in stimuli])
    aimed = session.stamps()[0] + np.array([stimuli[number].time_s for number in played])
    errors_s = np.array(equipment.sensed)[:, None] - aimed
    errors_ms = 1000 * errors_s[abs(errors_s).argmin(axis=0), np.arange(len(aimed))]
    harness.show("Clicks that the display played", f"{len(played)} of {np.ptp(played) + 1}")
    figure = f"median {np.median(errors_ms):+.1f} ms, SD {errors_ms.std():.1f} ms"
    harness.show("From the moment aimed at to the click at the sensor", figure)


def loop():
    with Bench() as bench, sync_playwright() as playwright:
        chromium = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
        equipment = Equipment(bench, playwright.chromium.launch(executable_path=chromium))
        measure(equipment)
        play_clicks(bench, equipment)


if __name__ == "__main__":
    for part in (announced, loop):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
