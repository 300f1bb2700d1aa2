"""Spectra and scalp maps, which show whether a change is in the trained band and place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.signal import Floats
from rtsource.features.settings import BandHz
from rtsource.head.electrodes import Positions, placed_channels
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.evidence.spectra import finite_mean
from rtsource.results.trace import Span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_LEAST_MAP_RANGE_DB = 1.0
_GREY = COLOURS[6]


@dataclass(frozen=True)
class SpectralContrast:
    """Clean EEG during regulation and its reference, in one block or visit. Powers are in dB.

    ``maps`` holds regulation less the reference, for each mapped band and then by channel.
    """

    number: int
    hz: Floats
    regulation: Floats
    reference: Floats
    maps: Sequence[dict[str, float]]


def contrast_of(regulation: Regulation, spans: Sequence[Span], number: int) -> SpectralContrast:
    """Set some blocks against the whole reference."""
    spectra = regulation.spectra
    assert spectra

    def mean_db(powers: Floats, of: Sequence[Span]) -> Floats:
        is_within = np.zeros(len(spectra.rows), bool)
        for span in of:
            is_within |= (spectra.rows >= span.rows.start) & (spectra.rows < span.rows.stop)
        mean_power = finite_mean(powers[is_within & spectra.is_clean])
        return 10 * np.log10(np.where(mean_power > 0, mean_power, np.nan))

    reference = regulation.comparison.reference
    change = mean_db(spectra.mapped, spans) - mean_db(spectra.mapped, reference)
    return SpectralContrast(
        number=number,
        hz=spectra.hz,
        regulation=mean_db(spectra.at_trained, spans),
        reference=mean_db(spectra.at_trained, reference),
        maps=[dict(zip(spectra.channels, band.tolist(), strict=True)) for band in change.T],
    )


def add_spectra(
    page: Page,
    regulation: Regulation,
    contrasts: Sequence[SpectralContrast],
    *,
    unit: str,
    positions: Positions | None,
) -> None:
    """Add the spectra and the maps of each ``unit``, which is a block or a visit."""
    contrasts = [each for each in contrasts if np.isfinite(each.regulation - each.reference).any()]
    if not contrasts or regulation.spectra is None:
        page.paragraph("There is too little clean EEG for spectra and scalp maps.")
        return
    feature = regulation.feature
    where = "the trained electrodes" if feature.electrodes else "the whole cap"
    shaded = " The trained band is shaded." if feature.bands_hz else ""
    if feature.is_power and feature.bands_hz:
        shaded += " Regulation of that band shows as a hill or a dip in it alone."
    page.figure(
        _spectra_figure(contrasts, feature.bands_hz),
        f"The spectrum at {where} in each {unit}, later ones darker, and its change from the "
        f"reference.{shaded}",
    )
    channels = list(dict.fromkeys(name for each in contrasts for name in each.maps[0]))
    if placed_channels(channels, positions):
        figure = _maps_figure(
            contrasts,
            regulation.spectra.mapped_hz,
            channels=channels,
            positions=positions,
            trained=feature.electrodes,
            unit=unit,
        )
        marked = " The trained electrodes are ringed." if _is_few(feature.electrodes) else ""
        page.figure(figure, f"Where the power changed from the reference, by {unit}.{marked}")


def _spectra_figure(contrasts: Sequence[SpectralContrast], bands_hz: Sequence[BandHz]) -> "Figure":
    figure, (power, change) = new_figure(1, 2, height=3.0)
    for place, each in enumerate(contrasts, 1):
        is_last = place == len(contrasts)
        style: dict[str, Any] = {"linewidth": 1, "alpha": (1 + 3 * place / len(contrasts)) / 4}
        power.plot(each.hz, each.reference, c=_GREY, label="reference" if is_last else "", **style)
        label = "regulation" if is_last else ""
        power.plot(each.hz, each.regulation, c=COLOURS[0], label=label, **style)
        change.plot(each.hz, each.regulation - each.reference, c=COLOURS[0], **style)
    change.axhline(0, color=_GREY, linewidth=0.8, zorder=0)
    power.set(xlabel="Hz", ylabel="power (dB µV²/Hz)")
    change.set(xlabel="Hz", ylabel="change from the reference (dB)")
    power.legend(frameon=False, fontsize=9)
    for ax in (power, change):
        for low_hz, high_hz in bands_hz:
            ax.axvspan(low_hz, high_hz, color="#fdf0dc", linewidth=0, zorder=-1)
    return figure


def _maps_figure(
    contrasts: Sequence[SpectralContrast],
    bands_hz: Sequence[BandHz],
    *,
    channels: Sequence[str],
    positions: Positions | None,
    trained: Sequence[str],
    unit: str,
) -> "Figure":
    from rtsource.report.scalp import draw_scalp

    # Where there are many, neighbours share a map.
    groups = np.array_split(np.arange(len(contrasts)), min(len(contrasts), _MOST_PANELS))
    values = np.array(
        [
            [[band.get(name, np.nan) for name in channels] for band in each.maps[: len(bands_hz)]]
            for each in contrasts
        ]
    )
    means = np.array([finite_mean(values[group]) for group in groups])
    reach_db = max(_LEAST_MAP_RANGE_DB, float(np.abs(means[np.isfinite(means)]).max(initial=0)))

    figure, axes = new_figure(
        len(bands_hz),
        len(groups),
        height=0.3 + 1.35 * len(bands_hz),
        width=1.3 + 1.28 * len(groups),
        squeeze=False,
    )
    for column, group in enumerate(groups):
        first = contrasts[group[0]].number
        last = contrasts[group[-1]].number
        numbers = str(first) if first == last else f"{first}–{last}"
        title = f"{unit.split()[0]} {numbers}"
        axes[0, column].set_title(literal(title), size=9)
        for row in range(len(bands_hz)):
            image = draw_scalp(
                axes[row, column],
                channels,
                means[column, row],
                positions,
                limits=(-reach_db, reach_db),
                ring=trained if _is_few(trained) else (),
            )
    for ax, (low_hz, high_hz) in zip(axes[:, 0], bands_hz, strict=True):
        style = {"rotation": 90, "ha": "right", "va": "center", "size": 9}
        ax.text(-0.02, 0.5, f"{low_hz:.3g}–{high_hz:.3g} Hz", transform=ax.transAxes, **style)
    figure.colorbar(image, ax=axes, label="dB", shrink=0.9, aspect=10 * len(bands_hz))
    return figure


def _is_few(electrodes: Sequence[str]) -> bool:
    return 0 < len(electrodes) <= 8
