"""The signs by which the eyes, muscle, the whole spectrum and missing data give themselves away."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.signal import Floats
from rtsource.results.evidence.bins import Bins
from rtsource.results.evidence.comparison import Comparison
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.spectra import Spectra
from rtsource.results.trace import Span, Trace
from rtsource.results.trained import TrainedFeature

_FEW_BLINKS_PER_MIN = 1.0  # added to both rates, so that no blink at all still gives a ratio


@dataclass(frozen=True)
class Signs:
    """How other things than the trained feature differ between regulation and its reference.

    Each estimate is the natural logarithm of a ratio, and is None if it could not be measured.

    Attributes
    ----------
    trained_band
        The power in the trained band. Of several bands, it is the one that changed most.
    flanks
        The power beside the trained bands or, without any, in the whole spectrum.
    muscle, below_muscle, back_alpha
        As in :class:`Spectra`.
    blinks_per_min, clean
        In regulation, and in the reference.
    """

    clean: tuple[float, float]
    trained_band: Estimate | None = None
    flanks: Estimate | None = None
    muscle: Estimate | None = None
    below_muscle: Estimate | None = None
    back_alpha: Estimate | None = None
    blinks: Estimate | None = None
    blinks_per_min: tuple[float, float] | None = None


def measure_signs(
    trace: Trace,
    spectra: Spectra | None,
    feature: TrainedFeature,
    comparison: Comparison,
    *,
    bins: Bins,
    is_usable: np.ndarray,
    with_slope: bool,
) -> Signs:
    """Test each sign as the feature itself is tested. ``is_usable`` marks the rows that it had."""
    clean = (
        _clean_share(trace, comparison.regulation, bins, "regulation", is_usable),
        _clean_share(trace, comparison.reference, bins, "reference", is_usable),
    )
    if spectra is None:
        return Signs(clean=clean)
    # The gate takes muscle and a change of gain for artifacts, so unclean epochs count here too.
    is_running = trace.running[spectra.rows].astype(float)

    def difference(values: Floats) -> Estimate | None:
        means, total_weights = bins.means(spectra.rows, values, is_running)
        return bins.difference(means, total_weights, with_slope=with_slope)

    def power_difference(mask: np.ndarray) -> Estimate | None:
        if not mask.any():
            return None
        with np.errstate(divide="ignore"):
            log_powers = np.log(spectra.at_trained[:, mask]).mean(axis=1)
        return difference(log_powers)

    bands = [power_difference(spectra.within([band])) for band in feature.bands_hz]
    flanks = None
    if spectra.flanks:
        flanks = power_difference(np.any(spectra.flanks, axis=0))
    if len(spectra.flanks) > 1:
        flanks = _over_the_spectrum(flanks, [power_difference(mask) for mask in spectra.flanks])
    blinks, blinks_per_min = _blinks(trace, spectra, bins, with_slope=with_slope)
    return Signs(
        clean=clean,
        trained_band=max(filter(None, bands), key=lambda each: abs(each.value), default=None),
        flanks=flanks,
        muscle=difference(spectra.muscle),
        below_muscle=difference(spectra.below_muscle),
        back_alpha=difference(spectra.back_alpha),
        blinks=blinks,
        blinks_per_min=blinks_per_min,
    )


def _clean_share(
    trace: Trace, spans: Sequence[Span], bins: Bins, side: str, is_usable: np.ndarray
) -> float:
    """Return the share of one side's time in which the feature had a value. Gaps count as lost."""
    is_on_side = bins.groups == side
    usable_s = bins.totals(np.arange(len(is_usable)), trace.step_s * is_usable)[is_on_side].sum()
    total_s = bins.seconds[is_on_side].sum() + sum(span.missing_s for span in spans)
    return float(usable_s / total_s) if total_s else math.nan


def _over_the_spectrum(whole: Estimate | None, parts: Sequence[Estimate | None]) -> Estimate | None:
    """Return the whole spectrum's change, at the size that its median part has.

    The whole gives the sharper test, and one changed band cannot move the median.
    """
    values = [part.value for part in parts if part]
    if whole is None or not whole.value or not values:
        return None
    return whole.times(float(np.median(values)) / whole.value)


def _blinks(
    trace: Trace, spectra: Spectra, bins: Bins, *, with_slope: bool
) -> tuple[Estimate | None, tuple[float, float] | None]:
    sides = (bins.is_regulation, bins.is_reference)
    if spectra.blink_rows is None or not all(bins.seconds[side].sum() > 0 for side in sides):
        return None, None
    rows = spectra.blink_rows.clip(max=len(trace.running) - 1)
    counts = bins.totals(rows, trace.running[rows].astype(float))
    in_regulation, in_reference = (
        float(60 * counts[side].sum() / bins.seconds[side].sum()) for side in sides
    )
    log_ratio = math.log(
        (in_regulation + _FEW_BLINKS_PER_MIN) / (in_reference + _FEW_BLINKS_PER_MIN)
    )

    # The square root of a count has about the same spread at every rate.
    rates = counts / np.where(bins.seconds > 0, bins.seconds, np.nan)
    test = bins.difference(np.sqrt(rates), bins.seconds, with_slope=with_slope)
    if test is None or not test.value:
        return None, (in_regulation, in_reference)
    as_ratio = replace(test.times(abs(log_ratio / test.value)), value=log_ratio)
    return as_ratio, (in_regulation, in_reference)
