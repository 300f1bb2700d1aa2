"""The parts of an assessment's page that set it against norms, and against an earlier one."""

import math

import numpy as np

from rtsource.head.electrodes import placed_channels
from rtsource.methods.norms.analysis.change import TIMES_THE_HALVES, Change, Difference
from rtsource.methods.norms.analysis.standing import ScoreSet, Standing
from rtsource.methods.norms.file import describe_norms
from rtsource.methods.norms.maths.bands import BANDS
from rtsource.methods.norms.maths.prediction import NOTABLE_Z
from rtsource.methods.norms.report import figures, words
from rtsource.methods.norms.report.figures import BAND_TITLES, ScalpMap
from rtsource.methods.norms.resting.rest import RestingEeg
from rtsource.methods.norms.settings import EyesState
from rtsource.report.page import Page

_Z_LIMITS = (-4.0, 4.0)
_LEAST_SCALE_DB = 2


def add_standing(page: Page, resting: RestingEeg, standing: Standing) -> None:
    """Add the z maps, and the list of what is unusual."""
    absolute = standing.absolute
    n_scores = len(absolute.scores)
    page.heading("Against the norms")
    page.paragraph(
        "A z-score says how far this person lies from the people of the norms, roughly in their "
        f"standard deviations. Among {n_scores} z-scores, about {round(0.05 * n_scores)} pass "
        f"±{NOTABLE_Z} by chance. So one counts as unusual only past ±{absolute.limit:.2f}. Of "
        "people like those of the norms, at most one in twenty should have such a z in absolute "
        "power, and as many in relative power. Unusual means rare in this sample, and not "
        "unhealthy. Small norms can show only large differences."
    )
    if placed_channels(resting.channels, resting.positions):
        for eyes in absolute.maps:
            rows = {
                words.row_label(eyes, "Absolute power, z"): _z_maps(absolute, eyes),
                words.row_label(eyes, "Relative power, z"): _z_maps(standing.relative, eyes),
            }
            page.figure(
                figures.scalp_maps(resting.channels, resting.positions, BAND_TITLES, rows),
                f"The z-scores{words.with_eyes(eyes)}. Red is more power than in the norms, and "
                "blue less. Only the electrodes with a white dot are unusual. For its z, relative "
                "power is a band's over the geometric mean of all four.",
                trim=False,
            )
    unusual = []
    for measure, scores in (("absolute", absolute), ("relative", standing.relative)):
        for score in scores.unusual:
            unusual.append([score.channel, score.band, measure, score.eyes, round(score.z, 2)])
    if unusual:
        page.table(["Unusual at", "Band", "Power", "Eyes", "z"], unusual)
    page.facts({"Norms": standing.norms.name, **describe_norms(standing.norms)})


def _z_maps(scores: ScoreSet, eyes: EyesState) -> list[ScalpMap]:
    maps = []
    for band, values in zip(BANDS, scores.maps[eyes], strict=True):
        marked = [each.channel for each in scores.unusual if (each.eyes, each.band) == (eyes, band)]
        maps.append(ScalpMap(values, _Z_LIMITS, marked))
    return maps


def add_change(page: Page, resting: RestingEeg, change: Change) -> None:
    """Add the differences from the earlier recording, beside those between halves."""
    before = change.before
    earlier = " of ".join(filter(None, [before.name, before.source.date]))
    page.heading("Against the earlier recording")
    page.paragraph(
        f"The earlier recording is {earlier}. Any two recordings differ, so each difference stands "
        "beside that between the two halves of one recording. It is called larger if it is over "
        f"{TIMES_THE_HALVES:g} times that. The halves share one sitting and one fit of the cap. "
        "Two days differ by more than that without any training, so even a larger difference does "
        "not show that training caused it."
    )
    for eyes, state in change.states.items():
        columns = ["Before", "After", "Size of the difference", "Between halves", "Larger"]
        page.table([f"Figure{words.with_eyes(eyes)}", *columns], map(_row, state.differences))
        if not placed_channels(resting.channels, resting.positions):
            continue
        differences_db = {
            words.row_label(eyes, "After less before, dB"): state.change_db,
            "Between halves,\nearlier recording": state.halves_db[0],
            "Between halves,\nthis recording": state.halves_db[1],
        }
        largest_db = np.nanmax(np.abs(list(differences_db.values())))
        scale_db = max(math.ceil(largest_db), _LEAST_SCALE_DB)
        rows = {
            label: [ScalpMap(row, (-scale_db, scale_db)) for row in values]
            for label, values in differences_db.items()
        }
        page.figure(
            figures.scalp_maps(resting.channels, resting.positions, BAND_TITLES, rows),
            f"The change in power{words.with_eyes(eyes)}, all on one scale. Below it is the second "
            "half of each recording less its first. 3 dB is twice the power.",
            trim=False,
        )
    page.paragraph(
        "A band's power is the mean over the electrodes, in dB above 1 µV². The size of its "
        "difference is the root mean square over the electrodes, so a rise in one place and a fall "
        "in another both count."
    )


def _row(difference: Difference) -> list[str | float | bool | None]:
    label = ", ".join(filter(None, [difference.name.capitalize(), difference.unit]))
    numbers = [difference.before, difference.after, difference.size, difference.between_halves]
    is_known = math.isfinite(difference.size + difference.between_halves)
    return [label, *(round(x, 2) for x in numbers), difference.is_larger if is_known else None]
