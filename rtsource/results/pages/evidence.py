"""The sections of a session's report that give its evidence."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.head.electrodes import Positions
from rtsource.report.p_values import p_clause
from rtsource.report.page import COLOURS, Page, literal, new_figure, percent
from rtsource.results.account import Account
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.pages.answers import regulation_answer
from rtsource.results.pages.spectra import add_spectra, contrast_of
from rtsource.store.format import SessionRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRIFT_METHOD = (
    "The test is of the person's own feature over clean signal, in bins of up to 5 s. It allows "
    "for a steady trend, and for the way that EEG wanders by itself, whose size and slowness it "
    "takes from this session."
)
_SHUFFLE_METHOD = (
    "The trials came in random order, so the test is exact: it compares the difference that was "
    "found with those of other orders of the same trials."
)
_LIMIT = (
    "Without any effect, about one session in twenty shows one by chance. A difference between "
    "blocks may also come from the task itself, such as watching the display. Only a control "
    "condition can put it down to the feedback."
)


def add_evidence(page: Page, account: Account, regulations: Sequence[Regulation]) -> None:
    """Add how the answer was found, the further comparisons, and the other explanations."""
    main, *further = regulations
    if not np.isfinite(main.levels).any():
        return
    page.heading("Evidence")
    page.figure(
        _bins_figure(main),
        f"{main.feature.label} over clean signal, in the bins that are compared. "
        "The lines are the means of the two sides.",
    )
    if main.evidence.test:
        page.paragraph(_SHUFFLE_METHOD if main.is_exact else _DRIFT_METHOD)
        page.paragraph(_LIMIT)
    for regulation in further:
        page.paragraph(regulation_answer(regulation))
    if further:
        page.paragraph("These further answers are not corrected for their number.")

    page.heading("Other explanations")
    _add_signs(page, main)
    if main.spectra is None:
        return
    spans = main.comparison.regulation
    contrasts = [contrast_of(main, [span], number) for number, span in enumerate(spans, 1)]
    add_spectra(
        page,
        main,
        contrasts,
        unit=f"{main.comparison.kind} block",
        positions=positions_of(account.record),
    )


def positions_of(record: SessionRecord) -> Positions | None:
    """Return the electrodes' own positions, or None where their names place them."""
    return {name: np.array(at) for name, at in (record.positions or {}).items()} or None


def _add_signs(page: Page, regulation: Regulation) -> None:
    signs = regulation.signs
    comparison = regulation.comparison
    blinks = "Blinks cannot be seen without an electrode on the forehead."
    if signs.blinks_per_min:
        in_regulation, in_reference = signs.blinks_per_min
        blinks = f"There were {in_regulation:.0f} blinks a minute, against {in_reference:.0f}."
    beside = "beside the trained band" if regulation.feature.bands_hz else "in the whole spectrum"
    findings = {
        "eyes": f"{_ratio('Alpha at the back of the head', signs.back_alpha)} {blinks}",
        "muscle": (
            f"{_ratio('Power above 30 Hz', signs.muscle)} "
            f"{_ratio('Power at lower frequencies', signs.below_muscle)}"
        ),
        "broadband": _ratio(f"Power {beside}", signs.flanks),
        "missing data": (
            f"The signal was clean for {percent(signs.clean[0])} of the time, against "
            f"{percent(signs.clean[1])}."
        ),
    }
    page.paragraph(
        f"Each row compares what happened {comparison.regulation_words} with what happened "
        f"{comparison.reference_words}. As in the test, each block's first moments are left out."
    )
    named = regulation.evidence.confounds
    page.table(
        ["Explanation", "What was found", "Could explain an effect"],
        [[name.capitalize(), text, name in named] for name, text in findings.items()],
    )


def _ratio(what: str, sign: Estimate | None) -> str:
    if sign is None:
        return f"{what} could not be measured."
    return f"{what} was {math.exp(sign.value):.2f} times as high ({p_clause(sign.p)})."


def _bins_figure(regulation: Regulation) -> "Figure":
    bins = regulation.bins
    is_ratio_scale = regulation.feature.is_ratio_scale
    figure, ax = new_figure(height=2.6)
    unit_s, unit = (60.0, "minutes") if bins.times_s[-1] > 180 else (1.0, "seconds")
    sides = (
        ("other blocks", ~(bins.is_regulation | bins.is_reference), "#d1d5db"),
        (regulation.comparison.reference_words, bins.is_reference, COLOURS[4]),
        (regulation.comparison.regulation_words, bins.is_regulation, COLOURS[0]),
    )
    for place, (label, is_on_side, colour) in enumerate(sides):
        is_known = is_on_side & np.isfinite(regulation.levels)
        if not is_known.any():
            continue
        levels = regulation.levels[is_known]
        as_shown = np.exp if is_ratio_scale else np.asarray
        ax.plot(bins.times_s[is_known] / unit_s, as_shown(levels), ".", color=colour, label=label)
        if place:
            ax.axhline(as_shown(levels.mean()), color=colour, linewidth=1)
    ax.set(xlabel=unit, ylabel=literal(regulation.feature.label))
    if is_ratio_scale:
        _logarithmic(ax)
    ax.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _logarithmic(ax: Any) -> None:
    """Give the vertical axis a logarithmic scale with plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else "all"))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
