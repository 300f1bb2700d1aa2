"""Photograph an assessment's page for the manual: python -m scripts.draw_assessment

It needs the extra "test", Chromium on the PATH, and the recordings of 'rtsource fetch'.
"""

import io
import os
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import rtsource
from rtsource.datasets.fetch import data_cache

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "assessment.png"
WIDTH = 1000


def main():
    folder = Path(os.environ.get("RTSOURCE_DATA") or data_cache()) / "eegmat"
    people = sorted(folder.glob("Subject0?_1.edf"))
    with tempfile.TemporaryDirectory() as scratch:
        norms = Path(scratch, "lab.npz")
        rtsource.train_norms(people, out=norms, eyes="closed", amplifier="Neurocom")
        page = rtsource.assess(folder / "Subject04_1.edf", eyes="closed", norms=norms).html()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": WIDTH, "height": 900})
        tab.set_content(page)
        spectra = tab.locator("figure").nth(1).bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": spectra["y"] + spectra["height"] + 16}
        png = tab.screenshot(full_page=True, clip=clip)
        browser.close()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
