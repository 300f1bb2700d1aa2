"""Photograph the dashboard and the display for the manual: python -m scripts.draw_pages

It needs the extra "test", and Chromium on the PATH. The participant is the demo's simulated one.
The machine must be quiet, or the dashboard falls behind and says so.
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from rtsource.server.hosting import hosted
from rtsource.server.service import Service
from tests.conftest import ROOT
from tests.session.rig import Rig

IMAGES = ROOT / "docs" / "images"
WIDTH = 720
HEIGHT = 405
GAP = 8
PATIENCE_MS = 300_000
# A laptop's window, scrolled: the first panels would otherwise grow to fill the tall picture.
LAPTOP_PANELS = "document.getElementById('panels').style.minHeight = '520px'"
PROTOCOL = """
[bands]
window_s = 1.0

[bands.extra.muscle]
band_hz = [25, 40]
window_s = 0.5

[feedback]
feature = "theta_alpha"
scale = "personal"
display = "gauge"
inhibits = [{ feature = "muscle", threshold = { kind = "adaptive", percentile = 98 } }]

[[blocks]]
kind = "baseline"
duration_s = 10

[[blocks]]
repeat = 6
cycle = [{ kind = "feedback", duration_s = 20 }, { kind = "rest", duration_s = 6 }]
"""


def photograph(page):
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def photograph_display(browser, link):
    """Return each drawn form in a round of its own, then the summary; and the page, still open."""
    page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
    page.set_default_timeout(PATIENCE_MS)
    pictures = []
    for form in ("balloon", "waiting_room", "scene"):
        page.goto(f"{link}&form={form}")
        page.locator("#points").wait_for()
        page.wait_for_timeout(5000)
        pictures.append(photograph(page))
        page.locator("#summary").wait_for()
    pictures.append(photograph(page))
    page.goto(link)
    return pictures, page


def save_side_by_side(pictures, path):
    sheet = Image.new("RGB", (2 * WIDTH + GAP, 2 * HEIGHT + GAP), "white")
    for number, picture in enumerate(pictures):
        row, column = divmod(number, 2)
        sheet.paste(picture, (column * (WIDTH + GAP), row * (HEIGHT + GAP)))
    sheet.save(path, optimize=True)


def draw_editor():
    with (
        tempfile.TemporaryDirectory() as scratch,
        hosted(Service(Path(scratch)), 0) as site,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(f"{site.operator_url}#protocols")
        page.get_by_role("button", name="smr", exact=True).click()
        page.locator("#draft-timeline").wait_for()
        page.screenshot(path=IMAGES / "protocol-editor.png")


def draw_session():
    with tempfile.TemporaryDirectory() as scratch, Rig(Path(scratch)) as rig:
        protocol = rig.folder / "theta-up.toml"
        protocol.write_text(PROTOCOL, encoding="utf-8")
        options = ("--config", protocol, "--participant", "demo", "--no-browser")
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            demo = rig.command("demo", *options, "--out", rig.out, "--port", 0)
            link = demo.wait_to_say(r"http://\S+/display\?token=\S+").group()
            pictures, display = photograph_display(browser, link)
            save_side_by_side(pictures, IMAGES / "display.png")

            size = {"width": 1440, "height": 1130}
            dashboard = browser.new_page(viewport=size, color_scheme="dark")
            dashboard.goto(demo.wait_to_say(r"http://\S+/\?token=\S+").group())
            dashboard.evaluate(LAPTOP_PANELS)
            display.locator("#points").wait_for()
            dashboard.wait_for_timeout(10_000)
            dashboard.locator("#banner").wait_for(state="hidden")
            dashboard.screenshot(path=IMAGES / "dashboard.png")


if __name__ == "__main__":
    draw_editor()
    draw_session()
