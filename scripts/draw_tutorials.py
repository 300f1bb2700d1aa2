"""Follow the tutorials, and keep their pictures: python -m scripts.draw_tutorials [NAME...]

With no names, it follows them all. It needs the extra "test", and Chromium on the PATH.
"""

import base64
import io
import os
import re
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.conftest import ROOT
from tests.manual import follow
from tests.session.rig import Rig

IMAGES = ROOT / "docs" / "images"
EYES_CLOSED_S = 68
DRAWN_S = 12
PICTURES = {  # each one's file, and in a report, its number
    "first-session": {"first-session-report": ("p01.html", 0)},
    "own-protocol": {"own-protocol": ("mu.png", None)},
    "bench": {"bench-steps": ("both.html", 0), "bench-power": ("both.html", 1)},
    "read-the-evidence": {
        "evidence-nothing": ("nothing.html", 0),
        "evidence-raised": ("raised.html", 0),
        "evidence-spectrum": ("raised.html", 1),
    },
    "states-and-sources": {
        "states-timeline": ("found.html", 0),
        "states-components": ("found.html", 1),
        "states-alpha": ("alpha/cortex.png", None),
        "states-contrast": ("fist/cortex.png", None),
    },
    "blinded-study": {"blinded-study": ("tables/primary-outcome.svg", None)},
}


def photograph(rig, words):
    run = rig.command(*words)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 1100})
        display = browser.new_page()
        display.goto(run.wait_to_say(r"http://\S+/display\?token=\S+").group())
        display.get_by_role("button", name="Turn on sound").press("Enter")
        # The dashboard fills in the last minute by itself, and drawing it is what costs.
        display.wait_for_timeout(1000 * (EYES_CLOSED_S - DRAWN_S))
        page.goto(run.wait_to_say(r"http://\S+/\?token=\S+").group())
        page.wait_for_timeout(1000 * DRAWN_S)
        page.locator("#banner").wait_for(state="hidden")
        page.screenshot(path=IMAGES / "first-session-dashboard.png")
        page.close()
        run.finish()  # with the display still open, so that the feedback is received to the end


def picture(path, number):
    content = path.read_bytes()
    if number is not None:
        content = base64.b64decode(re.findall(rb'image/png;base64,([^"]+)', content)[number])
    image = Image.open(io.BytesIO(content)).convert("RGB")
    is_tall = image.height > image.width  # all the components, of which two rows will do
    return image.crop((0, 0, image.width, image.height // 3 + 15 if is_tall else image.height))


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch, Rig(Path(scratch)) as rig:
            os.environ["RTSOURCE_KEYS"] = scratch
            rig.stream = "cap"
            print(follow(ROOT / "docs" / "tutorials" / f"{name}.md", rig, partial(photograph, rig)))
            for image, (file, number) in PICTURES[name].items():
                if file.endswith(".svg"):
                    shutil.copyfile(rig.folder / file, IMAGES / f"{image}.svg")
                else:
                    picture(rig.folder / file, number).save(IMAGES / f"{image}.png")
