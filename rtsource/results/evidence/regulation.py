"""Did the person regulate in this session?

The test is of their own feature, never of the feedback that was shown, whose scale follows them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.signal import Floats
from rtsource.protocol.formula import Formula
from rtsource.results.evidence.bins import Bins, lay_out_bins, settled_rows
from rtsource.results.evidence.comparison import FEWEST_SWITCHES, Comparison, count_switches
from rtsource.results.evidence.confounds import name_confounds
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.shuffling import compare_shuffled
from rtsource.results.evidence.signs import Signs, measure_signs
from rtsource.results.evidence.spectra import Spectra
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.segments import mean
from rtsource.results.trace import Span, Trace
from rtsource.results.trained import TrainedFeature

_LEAST_CLEAN_IN_BIN = 0.2
# To choose the reference more freely than this would make the effect's own p too small.
_RESTS_DIFFER_BELOW_P = 0.02
_BETTER_DESIGN = (
    "Feedback blocks that alternate with rests or with further baselines, as in the presets "
    "'alpha' and 'amygdala', could tell the two apart."
)


@dataclass(frozen=True)
class Regulation:
    """The evidence of one comparison, with all that a report shows of it.

    Attributes
    ----------
    levels
        The feature in each bin, on the scale on which it was tested; NaN without clean data.
    is_exact
        Whether the test shuffled the trials' labels. Otherwise it modelled the drift.
    """

    evidence: Evidence
    feature: TrainedFeature
    comparison: Comparison
    bins: Bins
    levels: Floats
    signs: Signs
    spectra: Spectra | None
    is_exact: bool


def assess_regulation(
    trace: Trace,
    comparison: Comparison,
    feature: TrainedFeature,
    spectra: Spectra | None,
    *,
    fewest_switches: int = FEWEST_SWITCHES,
) -> Regulation:
    """Test one comparison, and check what else could explain its result."""
    course = course_of(trace, feature, comparison)
    comparison = _with_fitting_reference(trace, comparison, course, feature.lag_s)
    bins, levels, clean_s = _in_bins(trace, comparison, course, feature.lag_s)

    n_switches = bins.n_switches(levels)
    is_testable = n_switches >= fewest_switches
    exact = _test_shuffled(trace, comparison, course, feature) if comparison.is_shuffled else None
    change = exact
    if change is None and is_testable:
        change = bins.difference(levels, clean_s, with_slope=True)
    obstacle = ""
    if change is None:
        change = bins.difference(levels, clean_s, with_slope=False)
        obstacle = _obstacle(trace, comparison, bins, levels, fewest_switches)

    signs = measure_signs(
        trace,
        spectra,
        feature,
        comparison,
        bins=bins,
        is_usable=np.isfinite(course),
        with_slope=is_testable,
    )
    if change and feature.is_power:  # the feature is then the best measure of its own band
        signs = replace(signs, trained_band=change if feature.bands_hz else None)
    confounds = name_confounds(
        signs,
        feature,
        is_significant=change is not None and change.is_significant,
        eyes_closed=comparison.has_eyes_closed,
    )

    if change and not feature.is_ratio_scale:
        change = change.times(1 / usual_spread(course, comparison))
    evidence = Evidence(
        feature=feature.label,
        direction=comparison.direction,
        is_ratio_scale=feature.is_ratio_scale,
        estimate=change.times(comparison.sign) if change else None,
        obstacle=obstacle,
        confounds=confounds,
    )
    return Regulation(
        evidence=evidence,
        feature=feature,
        comparison=comparison,
        bins=bins,
        levels=levels,
        signs=signs,
        spectra=spectra,
        is_exact=exact is not None,
    )


def course_of(trace: Trace, feature: TrainedFeature, comparison: Comparison) -> Floats:
    """Return the feature at each clean update, as its logarithm if it is on a ratio scale."""
    formula = Formula(feature.formula)
    if not set(formula.inputs) <= trace.features.keys():
        return np.full(len(trace.time_s), np.nan)
    columns = {name: np.where(trace.clean, trace.features[name], np.nan) for name in formula.inputs}
    if feature.is_against_baseline:
        # Live, each baseline sets the scale afresh. One scale must serve here, or every baseline
        # would be zero by its own definition.
        baselines = [span for span in trace.spans if span.kind == "baseline" and not span.abandoned]
        for span in (baselines or comparison.reference)[:1]:
            baseline = {name: column[span.rows] for name, column in columns.items()}
            formula.take_baseline(baseline, standardize=trace.protocol.feedback.standardize)
    course = formula.series(columns)
    if feature.is_ratio_scale:
        course = np.log(np.where(course > 0, course, np.nan))
    return np.where(np.isfinite(course), course, np.nan)


def usual_spread(course: Floats, comparison: Comparison) -> float:
    """Return the feature's standard deviation, pooled over regulation and its reference."""
    variances = []
    for spans in (comparison.regulation, comparison.reference):
        values = np.concatenate([np.empty(0), *(course[span.rows] for span in spans)])
        variances.append(mean((values - mean(values)) ** 2))
    return math.sqrt(mean(variances)) or 1.0


def _in_bins(
    trace: Trace, comparison: Comparison, course: Floats, lag_s: float
) -> tuple[Bins, Floats, Floats]:
    """Return the bins, the feature's mean in each, and the clean time that this rests on."""
    bins = lay_out_bins(trace, comparison, lag_s)
    levels, clean_s = bins.means(np.arange(len(course)), course, trace.step_s)
    levels[clean_s < _LEAST_CLEAN_IN_BIN * bins.seconds] = np.nan
    return bins, levels, clean_s


def _with_fitting_reference(
    trace: Trace, comparison: Comparison, course: Floats, lag_s: float
) -> Comparison:
    """Leave the rests out of the reference if they are not needed, and differ from the baselines.

    A baseline before each stretch of regulation is the protocol's own control. Its rests add data
    to that, but only as long as the feature behaves alike in both.
    """
    without_rests = comparison.against_baselines()
    if without_rests is None:
        return comparison
    rests_against_baselines = replace(
        without_rests,
        regulation=tuple(span for span in comparison.reference if span.kind == "rest"),
        others=comparison.regulation + comparison.others,
    )
    bins, levels, clean_s = _in_bins(trace, rests_against_baselines, course, lag_s)
    difference = bins.difference(levels, clean_s, with_slope=True)
    are_alike = difference is not None and difference.p >= _RESTS_DIFFER_BELOW_P
    return comparison if are_alike else without_rests


def _test_shuffled(
    trace: Trace, comparison: Comparison, course: Floats, feature: TrainedFeature
) -> Estimate | None:
    def trial_values(spans: Sequence[Span]) -> Floats:
        values = []
        for span in spans:
            value = mean(course[settled_rows(trace, span, feature.lag_s)])
            if span.scheduled.against_s:
                n_before = round(span.scheduled.against_s / trace.step_s.max())
                value -= mean(course[max(span.rows.start - n_before, 0) : span.rows.start])
            values.append(value)
        return np.array([value for value in values if math.isfinite(value)])

    return compare_shuffled(trial_values(comparison.regulation), trial_values(comparison.reference))


def _obstacle(
    trace: Trace, comparison: Comparison, bins: Bins, levels: Floats, fewest_switches: int
) -> str:
    """Say why there is no test: the design, an early end, or too little clean data."""
    if not comparison.regulation:
        return f"The session ended before its {comparison.kind} began."
    compared = [(span.rows.start, "regulation") for span in comparison.regulation]
    compared += [(span.rows.start, "reference") for span in comparison.reference]
    if count_switches([side for _, side in sorted(compared)]) < fewest_switches:
        if _planned_switches(trace, comparison) >= fewest_switches:
            return (
                f"The session ended before it came back from the {comparison.kind} to a reference, "
                "so a change cannot be told from the EEG's own drift. Let the protocol run longer."
            )
        return (
            f"The protocol never comes back from the {comparison.kind} to a reference, so a change "
            f"cannot be told from the EEG's own drift. {_BETTER_DESIGN}"
        )
    if np.isfinite(levels).any() and np.nanmax(levels) == np.nanmin(levels):
        return "The trained feature never changed. Check the signal and the feature's definition."
    if bins.n_switches(levels) < fewest_switches:
        return "Too many blocks had no clean signal. Mend the signal before the next session."
    return "The clean data are too few for a test. Use longer blocks, or more of them."


def _planned_switches(trace: Trace, comparison: Comparison) -> int:
    """Return the switches that the whole protocol has between such blocks and any reference."""
    sides: list[str] = []
    for block in trace.protocol.schedule:
        if block.kind == comparison.kind:
            sides.append(block.direction or trace.protocol.feedback.direction)
        elif block.kind in comparison.reference_kinds:
            sides.append("reference")
    return count_switches(sides)
