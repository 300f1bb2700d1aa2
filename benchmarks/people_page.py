"""How soon the People page shows its list, with 2,000 sessions of 100 people in the folder.

Each session is a copy of one real session of 64 channels, with its own code, id and date. The
service reads their records as it starts, so the page is timed both with and without that. Each
time, a new tab of headless Chromium loads the whole dashboard, with nothing cached.
"""

import json
import os
import shutil
import tempfile
import time
import uuid
from datetime import datetime, timedelta
from pathlib import Path

import harness
from playwright.sync_api import sync_playwright

import rtsource
from rtsource.course.roster import filed_sessions, forget_sessions
from rtsource.server.hosting import hosted
from rtsource.server.service import Service
from rtsource.store.format import LOG_FILE, RECORD_FILE

N_SESSIONS = 2000
N_PEOPLE = 100


def fill(out, scratch):
    raw, _ = rtsource.simulate_raw(2)
    example = rtsource.replay(raw, "alpha", out=scratch).info["temp"]["session"]
    fields = json.loads((example / RECORD_FILE).read_bytes())
    first_day = datetime.fromisoformat(fields["started"])
    for number in range(N_SESSIONS):
        started = first_day - timedelta(hours=3 * number)
        code = f"P{number % N_PEOPLE:03}"
        own = {"id": uuid.uuid4().hex, "participant": code, "started": started.isoformat()}
        folder = out / f"{started:%Y-%m-%d_%H%M%S}_{code}"
        folder.mkdir(parents=True)
        (folder / RECORD_FILE).write_text(json.dumps(fields | own, indent=1), encoding="utf-8")
        (folder / LOG_FILE).touch()  # the list opens no log


def time_opening(browser, site):
    """Return the seconds from asking for the page to seeing everybody, and the service's share."""
    page = browser.new_page()
    began = time.perf_counter()
    began_cpu = time.process_time()
    page.goto(f"{site.operator_url}#people")
    page.locator("#everybody tbody tr").nth(N_PEOPLE - 1).wait_for()
    times_s = time.perf_counter() - began, time.process_time() - began_cpu
    page.close()
    return times_s


def show(what, wall_s, cpu_s):
    figure = f"{wall_s:.2f} s, with {cpu_s:.2f} s of the service's CPU"
    harness.show(what, figure, "under 1 s", wall_s < 1)


if __name__ == "__main__":
    chromium = os.environ.get("RTSOURCE_CHROMIUM") or shutil.which("chromium")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        out = Path(scratch, "sessions")
        fill(out, Path(scratch, "example"))
        with (
            hosted(Service(out), 0) as site,
            playwright.chromium.launch(executable_path=chromium) as browser,
        ):
            browser.new_page().goto(f"{site.url}/healthz")  # both have started by then
            filed_sessions(out)
            show("People page", *time_opening(browser, site))
            forget_sessions()
            show("The same, before any record has been read", *time_opening(browser, site))
