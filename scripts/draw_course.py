"""Follow the tutorial on a course in the browser, and keep its pictures.

Run it as: python -m scripts.draw_course [FOLDER]

The sessions are live, so it takes a quarter of an hour. It needs the extra "test", and Chromium on
the PATH. The sessions, and a picture of every other page on the way, are left in FOLDER.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.conftest import ROOT
from tests.manual import blocks, command_lines
from tests.server.tabs import Tabs
from tests.session.rig import Rig

PAGE = ROOT / "docs" / "tutorials" / "course.md"
IMAGES = ROOT / "docs" / "images"
LONGEST_SESSION_MS = 400_000


class Operator:
    """Does what the tutorial says, through the pages alone."""

    def __init__(self, page, display, folder):
        self.page = page
        self.display = display
        self.folder = folder

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def answer(self, action, submit, fields):
        self.press(action)
        dialog = self.page.get_by_role("dialog")
        for label, text in fields.items():
            dialog.get_by_label(label).first.fill(text)
        dialog.get_by_role("button", name=submit, exact=True).click()
        expect(dialog).to_have_count(0)

    def start(self, expected=""):
        """Start the session once its preview has been checked, and lists what is ``expected``."""
        self.page.get_by_role("radio", name="simulated-cap").check()
        expect(self.page.locator("#problems")).to_contain_text(expected)
        self.page.get_by_role("button", name="Start session").click()
        expect(self.page.locator("#session")).to_be_visible()
        self.page.get_by_role("link", name="People").click()
        expect(self.page.get_by_text("A session is running", exact=True)).to_be_visible()

    def assess(self):
        self.press("Record an assessment")
        self.start()
        expect(self.display.get_by_text("close your eyes")).to_be_visible(
            timeout=LONGEST_SESSION_MS
        )
        self.page.get_by_role("link", name="Watch it").click()
        self.press("Stop")
        self.press("Stop session")
        self.page.get_by_role("link", name="People").click()
        expect(self.page.get_by_role("button", name="Record an assessment")).to_be_visible()

    def hold_visit(self, number, expected):
        self.start(expected)
        upcoming = self.page.get_by_text(f"Next: visit {number + 1}")
        expect(upcoming).to_be_visible(timeout=LONGEST_SESSION_MS)
        print(self.page.get_by_role("group", name="Next visit").inner_text(), flush=True)

    def photograph_link(self, name, path, *, width=1000, height=None):
        with self.page.context.expect_page() as opened:
            self.page.get_by_role("link", name=name, exact=True).first.click()
        tab = opened.value
        expect(tab.get_by_role("img").first).to_be_visible(timeout=LONGEST_SESSION_MS)
        tab.set_viewport_size({"width": width, "height": height or 700})
        tab.screenshot(path=path, full_page=height is None)
        tab.close()

    def take_the_course(self):
        page = self.page
        self.answer("New person", "Add", {"Participant": "P01"})
        self.answer("Add a score", "Save", {"What was measured": "Sleep quality", "Score": "9"})
        page.screenshot(path=self.folder / "new-person.png")
        self.assess()
        self.photograph_link("Open", self.folder / "assessment.png")

        self.press("Set up a visit")
        page.get_by_role("combobox", name="Protocol").select_option("course.toml")
        self.hold_visit(1, "This is the first visit")
        page.locator("#course .card").first.screenshot(path=IMAGES / "course-next-visit.png")
        for number in (2, 3):
            self.press(f"Set up visit {number}")
            self.hold_visit(number, "The last visit")

        self.answer("Add a note", "Save", {"Note": "Slept badly before visit 4."})
        self.press("Override…")
        page.get_by_role("spinbutton", name="Percentile").fill("30")
        page.get_by_label("Why, for the log").fill("Slept badly")
        page.keyboard.press("Tab")
        expect(page.locator("#problems")).to_contain_text("Their reason: Slept badly")
        expect(page.get_by_role("button", name="Start session")).to_be_enabled()
        page.screenshot(path=self.folder / "set-up.png", full_page=True)
        page.locator("#session-step").screenshot(path=IMAGES / "course-override.png")
        self.hold_visit(4, "The operator overrode")
        self.press("Set up visit 5")
        self.hold_visit(5, "percentile 30")

        self.assess()
        page.screenshot(path=IMAGES / "course-person.png", full_page=True)
        comparison = IMAGES / "course-assessments.png"
        self.photograph_link("Compare with the first", comparison, height=900)
        self.photograph_link("Progress page", IMAGES / "course-progress.png", width=820)
        self.photograph_link("Report", self.folder / "report.png")


def main(folder):
    (protocol,) = blocks(PAGE, "toml")
    path = folder / protocol.split()[1]
    path.parent.mkdir(parents=True)
    path.write_text(protocol, encoding="utf-8")
    simulate, _ = command_lines(blocks(PAGE, "sh")[0])
    with Rig(folder) as rig, sync_playwright() as playwright:
        rig.command(*simulate[1:])
        serve = rig.command("serve", *rig.live_options())
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with browser, Tabs(browser) as tabs:
            display = tabs.open(serve.wait_to_say(r"http://\S+/display\?\S+").group(), 320, 240)
            display.get_by_role("button", name="Turn on sound").press("Enter")
            dashboard = serve.wait_to_say(r"http://\S+/\?token=\S+").group()
            page = tabs.open(f"{dashboard}#people", 1280, 900)
            try:
                Operator(page, display, folder).take_the_course()
            finally:
                page.screenshot(path=folder / "last.png", full_page=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp()))
