"""The page of an assessment."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.signal import Floats
from rtsource.features.edges import band_in_words
from rtsource.head.electrodes import placed_channels
from rtsource.interface.flags import spell_flags
from rtsource.methods.norms.analysis.description import (
    BACKGROUND_HZ,
    PEAK_BAND_HZ,
    describe_halves,
    exponents,
    regions,
    usual_clean_s,
)
from rtsource.methods.norms.analysis.findings import Findings
from rtsource.methods.norms.file import reference_in_words
from rtsource.methods.norms.maths.bands import (
    BANDS,
    HZ,
    TOTAL_HZ,
    absolute_power,
    relative_power,
)
from rtsource.methods.norms.report import figures, words
from rtsource.methods.norms.report.comparisons import add_change, add_standing
from rtsource.methods.norms.report.figures import BAND_TITLES, COLOUR_OF_EYES, Curve, ScalpMap
from rtsource.methods.norms.resting.rest import LEAST_CLEAN_S, RestingEeg
from rtsource.methods.norms.settings import eyes_in_words
from rtsource.report.page import Page, clock, percent


def assessment_page(findings: Findings, caveat: str) -> Page:
    """Return the page. ``caveat`` is that of the norms, if they have one."""
    resting = findings.resting
    source = resting.source
    subtitle = " · ".join(filter(None, [source.participant, source.date, resting.name]))
    page = Page("Resting EEG", subtitle)
    if findings.is_simulated:
        page.warning(words.SIMULATED)
    if caveat:
        page.warning(caveat)
    page.answer(words.answer(findings))
    page.paragraph(words.NO_DIAGNOSIS)
    for note in findings.notes:
        page.warning(spell_flags(note))
    _add_tiles(page, findings)

    if findings.change:
        add_change(page, resting, findings.change)
    if findings.standing:
        add_standing(page, resting, findings.standing)
    _add_spectra(page, findings)
    _add_power(page, resting)
    _add_peak_and_background(page, findings)
    _add_asymmetry(page, findings)
    _add_quality(page, resting)
    _add_method(page, findings)
    return page


def _add_tiles(page: Page, findings: Findings) -> None:
    eyes = findings.main_state
    description = findings.descriptions[eyes]
    state = "" if eyes == "not stated" else f", {eyes_in_words(eyes)}"
    peak = "none" if description.peak_hz is None else f"{description.peak_hz:.1f} Hz"
    rests = findings.resting.states.values()
    clean_s = sum(map(usual_clean_s, rests))
    duration_s = sum(rest.duration_s for rest in rests)
    tiles = {
        f"Alpha peak{state}": peak,
        f"Exponent{state}": f"{description.background.exponent:.2f}",
        "Clean EEG, in minutes": f"{clock(clean_s)} of {clock(duration_s)}",
    }
    if findings.standing:
        absolute = findings.standing.absolute
        tiles["Unusual absolute powers"] = f"{len(absolute.unusual)} of {len(absolute.scores)}"
    page.tiles(tiles)


def _add_spectra(page: Page, findings: Findings) -> None:
    resting = findings.resting
    peers = findings.standing.densities if findings.standing else {}
    earlier = findings.change.before.states if findings.change else {}
    curves = []
    for eyes, rest in resting.states.items():
        label = "This recording" if eyes == "not stated" else eyes_in_words(eyes).capitalize()
        colour = COLOUR_OF_EYES[eyes]
        curves.append(Curve(label, rest.density, colour, peers=peers.get(eyes)))
        if eyes in earlier:
            label = "The earlier one" if eyes == "not stated" else f"{label}, earlier"
            curves.append(Curve(label, earlier[eyes].density, colour, style="--"))

    everywhere = list(range(len(resting.channels)))
    figure = figures.spectra({**regions(resting), "all electrodes": everywhere}, curves)
    for eyes, description in findings.descriptions.items():
        figures.draw_background(figure.axes[-1], description.background, COLOUR_OF_EYES[eyes])
    caption = (
        "The spectrum in each part of the head, as the geometric mean of its electrodes. The "
        "dotted line is the aperiodic background."
    )
    if peers:
        caption += " The shading holds the middle 80% of the norms' people, of any age."
    page.heading("Spectra")
    page.figure(figure, caption, trim=False)


def _add_power(page: Page, resting: RestingEeg) -> None:
    page.heading("Band power")
    if not placed_channels(resting.channels, resting.positions):
        text = (
            "There are no maps, since no electrode has a known place. Give 10-05 names with "
            "`labels=`, or positions with `montage=`. The table at the end has every value."
        )
        page.paragraph(spell_flags(text))
        return
    for eyes, rest in resting.states.items():
        absolute = [ScalpMap(row) for row in absolute_power(rest.density)]
        relative = [ScalpMap(100 * row) for row in relative_power(rest.density)]
        rows = {
            words.row_label(eyes, "Absolute, µV²"): absolute,
            words.row_label(eyes, "Relative, %"): relative,
        }
        page.figure(
            figures.scalp_maps(resting.channels, resting.positions, BAND_TITLES, rows),
            f"The power in each band{words.with_eyes(eyes)}, seen from above with the nose up. "
            f"Relative power is a share of that in {band_in_words(TOTAL_HZ)}. Each map has its "
            "own scale, from its least value to its greatest.",
            trim=False,
        )


def _add_peak_and_background(page: Page, findings: Findings) -> None:
    resting = findings.resting
    page.heading("Alpha peak and aperiodic slope")
    page.paragraph(
        f"The alpha peak is the highest summit in {band_in_words(PEAK_BAND_HZ)} at the back of the "
        "head that stands at least 3 dB above the background. Some people have none. The exponent "
        f"says how steeply the background falls over {band_in_words(BACKGROUND_HZ)}: its power "
        "goes as 1/f to that exponent. The two halves show how much each figure moves by itself."
    )
    rows = []
    for eyes, rest in resting.states.items():
        parts = [findings.descriptions[eyes], *describe_halves(resting, rest)]
        state = words.with_eyes(eyes)
        rows.append([f"Alpha peak{state}, Hz", *(part.peak_hz for part in parts)])
        rows.append([f"Exponent{state}", *(round(part.background.exponent, 2) for part in parts)])
    page.table(["Figure", "Whole", "First half", "Second half"], rows)


def _add_asymmetry(page: Page, findings: Findings) -> None:
    resting = findings.resting
    page.heading("Asymmetry")
    if not any(description.asymmetry for description in findings.descriptions.values()):
        page.paragraph("This cap has no pair of electrodes at mirrored places, such as F3 and F4.")
        return
    page.paragraph(
        "Each value is the natural logarithm of the power on the right over that on the left. So "
        "0 means equal, and 0.1 about 10% more on the right. The last column shows how much "
        "alpha's value differs between the two halves of the recording."
    )
    alpha = BANDS.index("alpha")
    for eyes, rest in resting.states.items():
        first, second = describe_halves(resting, rest)
        rows = []
        for pair, values in findings.descriptions[eyes].asymmetry.items():
            between_halves = abs(second.asymmetry[pair][alpha] - first.asymmetry[pair][alpha])
            rows.append([pair, *np.round([*values, between_halves], 2) + 0.0])
        bands = [band.capitalize() for band in BANDS]
        page.table([f"Pair{words.with_eyes(eyes)}", *bands, "Alpha, between halves"], rows)


def _add_quality(page: Page, resting: RestingEeg) -> None:
    page.heading("Signal quality")
    page.paragraph(
        "Blinks were subtracted. Each electrode's figures then come from the seconds in which it "
        "had no artifact and was not bad, that is, flat, noisy or marked so. An electrode with "
        f"under {LEAST_CLEAN_S:g} clean seconds is left out. Steady muscle tension is not removed, "
        "and raises beta at the temples and the forehead."
    )
    names = np.array(resting.channels)
    rows = []
    for eyes, rest in resting.states.items():
        shares = rest.clean_s / rest.duration_s
        worst = int(shares.argmin())
        row = [
            eyes.capitalize(),
            clock(rest.duration_s),
            percent(float(np.median(shares))),
            f"{percent(shares[worst])}, at {names[worst]}",
            list_some(names[rest.is_bad.mean(axis=0) > 0.1]) or "none",
            list_some(names[~rest.has_value]) or "none",
        ]
        rows.append(row)
    columns = ["Eyes", "Length", "Clean, median", "Clean, least", "Bad for over 10%", "Left out"]
    page.table(columns, rows)


def _add_method(page: Page, findings: Findings) -> None:
    resting = findings.resting
    page.heading("How it was measured")
    page.facts(
        {
            "Electrodes": len(resting.channels),
            "Sampling rate": f"{resting.source.recording.sfreq:g} Hz",
            "Reference": reference_in_words(resting.reference, len(resting.channels)),
            "Spectra": "Welch's, from clean Hann segments of 1 s that overlap by half",
        }
    )
    columns = ["eyes", "channel", "clean_s", "exponent", "band", "power_uv2", "relative_power"]
    page.download("bands.csv", [*columns, "z", "relative_z"], _band_rows(findings))
    page.download("spectra.csv", ["eyes", "hz", *resting.channels], _spectrum_rows(resting))


def _band_rows(findings: Findings) -> Iterator[Sequence[Any]]:
    resting = findings.resting
    standing = findings.standing
    for eyes, rest in resting.states.items():
        measures: list[Floats] = [absolute_power(rest.density), relative_power(rest.density)]
        if standing and eyes in standing.densities:
            measures += [standing.absolute.maps[eyes], standing.relative.maps[eyes]]
        else:
            measures += [np.full_like(measures[0], np.nan)] * 2
        own_exponents = exponents(rest)
        for column, channel in enumerate(resting.channels):
            about = [eyes, channel, rest.clean_s[column], own_exponents[column]]
            for row, band in enumerate(BANDS):
                yield [*about, band, *(measure[row, column] for measure in measures)]


def _spectrum_rows(resting: RestingEeg) -> Iterator[Sequence[Any]]:
    for eyes, rest in resting.states.items():
        for hz, densities in zip(HZ.tolist(), rest.density.tolist(), strict=True):
            yield [eyes, hz, *densities]
