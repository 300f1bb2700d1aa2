"""The dashboard's frame rate and memory, and the delay to the participant's display.

The session has 64 channels at 500 Hz, the full head, 20 AMICA models and the EFP. The browser is
headless Chromium, which draws without a graphics card. An argument sets the minutes to watch.
"""

import os
import shutil
import sys
import time

import harness
import numpy as np
import pylsl
from live_rig import TOKEN, Bench, full_load, port_of, simulated_microvolts
from playwright.sync_api import sync_playwright

HISTORY_S = 60  # the charts' span, which has to fill before the memory can be flat

# A frame counts if the EEG was drawn in it.
COUNT_FRAMES = """() => {
    const pen = document.getElementById("eeg").getContext("2d");
    const clear = pen.clearRect.bind(pen);
    window.frames_drawn = 0;
    pen.clearRect = (...area) => { window.frames_drawn++; clear(...area); };
}"""
# This listener is added after the page's own, so the gauge and the gain are set when it runs.
TIME_UPDATES = """
    window.updates = new Map();
    const now = () => (performance.timeOrigin + performance.now()) / 1000;
    window.WebSocket = class extends WebSocket {
        constructor(url) {
            super(url);
            queueMicrotask(() => this.addEventListener("message", ({ data }) => {
                const { stamp } = JSON.parse(data);
                if (updates.has(stamp)) return;
                const times = [now()];
                updates.set(stamp, times);
                requestAnimationFrame(() => times.push(now()));
            }));
        }
    };
"""


def megabytes(session):
    session.send("HeapProfiler.collectGarbage")
    usage = session.send("Runtime.getHeapUsage")
    return (usage["usedSize"] + usage.get("backingStorageSize", 0)) / 1e6


def measure_display(browser, origin, lane):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    headers = {"Authorization": f"Bearer {TOKEN}"}
    link = page.request.get(f"{origin}/api/v1/links", headers=headers).json()["display"]
    page.add_init_script(TIME_UPDATES)
    page.goto(f"{origin}{link}&form=gauge")
    page.wait_for_timeout(2000)
    page.evaluate("updates.clear()")
    page.wait_for_timeout(15_000)
    updates = page.evaluate("[...updates].filter(([, times]) => times.length === 2)")
    page.close()

    arrivals, stamps, _ = lane.table()
    at_outlet = dict(zip(stamps, arrivals + time.time() - pylsl.local_clock(), strict=True))
    delays_s = [np.subtract(times, at_outlet[s]) for s, times in updates if s in at_outlet]
    (applied, drawn), (applied_p99, drawn_p99) = 1e3 * np.percentile(delays_s, [50, 99], axis=0)
    harness.show("Outlet to the display's sound", f"median {applied:.1f} ms, p99 {applied_p99:.1f}")
    figures = f"median {drawn:.1f} ms, p99 {drawn_p99:.1f}"
    harness.show("Outlet to the display's next frame", figures, "under 30 ms", drawn < 30)


def measure_dashboard(browser, origin, lane, duration_s):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(f"{origin}/?token={TOKEN}")
    page.wait_for_selector("#regions li span:not(:empty)")
    page.wait_for_timeout(1000 * max(HISTORY_S + 5 - lane.n_sent / lane.sfreq, 10))
    devtools = page.context.new_cdp_session(page)
    before = megabytes(devtools)
    page.evaluate(COUNT_FRAMES)
    began = time.monotonic()
    page.wait_for_timeout(1000 * duration_s)
    rate = page.evaluate("frames_drawn") / (time.monotonic() - began)
    after = megabytes(devtools)
    harness.show("Dashboard, 64 channels", f"{rate:.1f} frames a second", "30 or more", rate >= 30)
    figures = f"{before:.1f} MB, and {after:.1f} MB after {duration_s:g} s"
    harness.show("Its JavaScript memory", figures, "flat", after < 1.1 * before)


if __name__ == "__main__":
    minutes = float(sys.argv[1]) if sys.argv[1:] else 0.6
    chromium = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
    with Bench() as bench, sync_playwright() as playwright:
        lane = bench.lane(simulated_microvolts(60), 10)
        origin = f"http://127.0.0.1:{port_of(bench.run(lane, *full_load(bench.folder)))}"
        with playwright.chromium.launch(executable_path=chromium) as browser:
            measure_display(browser, origin, lane)
            measure_dashboard(browser, origin, lane, 60 * minutes)
