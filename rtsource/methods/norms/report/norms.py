"""The page of some norms."""

import numpy as np

from rtsource.head.electrodes import placed_channels
from rtsource.io.model_file import ModelFile
from rtsource.methods.norms.file import describe_norms, read_norms
from rtsource.methods.norms.maths.bands import absolute_db
from rtsource.methods.norms.maths.prediction import NOTABLE_Z, predict
from rtsource.methods.norms.report import figures, words
from rtsource.methods.norms.report.figures import BAND_TITLES, COLOUR_OF_EYES, Curve, ScalpMap
from rtsource.methods.norms.settings import eyes_in_words
from rtsource.report.page import Page, percent


def norms_page(model: ModelFile) -> Page:
    """Return what the norms state, how they did on their own people, and what those are like."""
    norms = read_norms(model)
    scores = model.manifest.scores
    page = Page("Norms", model.name)
    page.paragraph(
        f"With each person left out in turn, {scores.get('z_past_1.96', np.nan):.1%} of their "
        f"z-scores passed ±{NOTABLE_Z}, where 5% are expected. Of the people, "
        f"{percent(scores.get('called_unusual', np.nan))} were called unusual, where at most 5% "
        "are expected."
    )
    page.facts({**describe_norms(norms), "Electrodes": norms.channels})
    for sentence in norms.details.left_out:
        page.warning(f"Left out: {sentence}")

    page.heading("The people")
    curves = []
    for eyes, group in norms.groups.items():
        typical = np.exp(predict(np.log(group.densities)).mean)
        label = eyes_in_words(eyes).capitalize()
        curves.append(Curve(label, typical, COLOUR_OF_EYES[eyes], peers=group.densities))
    page.figure(
        figures.spectra({"all electrodes": range(len(norms.channels))}, curves),
        "The geometric mean of the people's spectra. The shading holds the middle 80% of them.",
        trim=False,
    )
    if not placed_channels(norms.channels):
        return page
    for eyes, group in norms.groups.items():
        expected = predict(absolute_db(group.densities))
        rows = {
            words.row_label(eyes, "Typical power, µV²"): [
                ScalpMap(10 ** (row / 10)) for row in expected.mean
            ],
            "Spread, dB": [ScalpMap(np.sqrt(row)) for row in expected.variance],
        }
        page.figure(
            figures.scalp_maps(norms.channels, None, BAND_TITLES, rows),
            f"The geometric mean of the power{words.with_eyes(eyes)}, and the standard deviation "
            "that is expected of new people of any age. 3 dB is twice the power.",
            trim=False,
        )
    return page
