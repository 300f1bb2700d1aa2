"""Did the person learn over their visits?

The cap sits differently each day, and that scales every band. So two questions are kept apart.
One is whether regulation grows, which each day measures against its own reference. The other is
whether the resting level changes, once the change in the whole spectrum is allowed for.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rtsource.results.evidence.confounds import (
    CONFOUNDS,
    LEAST_BROADBAND,
    Confound,
    name_confounds,
)
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.regulation import Regulation, course_of, usual_spread
from rtsource.results.evidence.signs import Signs
from rtsource.results.evidence.trend import FEWEST_VISITS, fit_trend
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.segments import mean
from rtsource.results.trace import Trace

_FEWEST_SUSPECT_VISITS = 2  # one in a course may be named by chance
_USUAL_ERROR_OF_A_SHARE = 0.05
_TOO_FEW = (
    f"A trend needs at least {FEWEST_VISITS} visits with the same set-up in which the feature "
    "was measured, and six or more to have a fair chance."
)


@dataclass(frozen=True)
class RestingLevel:
    """The feature at rest in one visit, on the scale on which it is tested.

    Attributes
    ----------
    spread
        The feature's standard deviation from moment to moment.
    spectrum
        The logarithm of the power beside the trained bands or, without any, of the whole spectrum.
    """

    level: float
    spread: float
    spectrum: float


def measure_rest(trace: Trace, regulation: Regulation) -> RestingLevel:
    """Measure the baselines or, where there are none, the reference of the regulation."""
    comparison = regulation.comparison
    baselines = [span for span in trace.spans if span.kind == "baseline" and not span.abandoned]
    is_at_rest = np.zeros(len(trace.time_s), bool)
    for span in baselines or comparison.reference:
        is_at_rest[span.rows] = True
    course = course_of(trace, regulation.feature, comparison)

    spectrum = math.nan
    if spectra := regulation.spectra:
        powers = spectra.at_trained[spectra.is_clean & is_at_rest[spectra.rows]]
        with np.errstate(divide="ignore"):
            spectrum = mean([mean(np.log(powers[:, mask])) for mask in spectra.flanks])
    return RestingLevel(
        level=mean(course[is_at_rest]), spread=usual_spread(course, comparison), spectrum=spectrum
    )


def assess_learning(visits: Mapping[int, Regulation]) -> Evidence:
    """Test whether regulation grows from visit to visit. The keys are the visits' numbers."""
    first = next(iter(visits.values()))
    trend = _trend(visits, lambda visit: visit.evidence.estimate)
    evidence = replace(first.evidence, estimate=trend, obstacle="", confounds=())
    if trend is None:
        return replace(evidence, obstacle=_TOO_FEW)

    named = set(
        name_confounds(
            _change_in_signs(visits, trend),
            first.feature,
            is_significant=trend.is_significant,
            eyes_closed=first.comparison.has_eyes_closed,
        )
    )
    if trend.is_significant:
        named.update(each for each in CONFOUNDS if _rests_on_suspect_visits(visits, each, trend))
    return replace(evidence, confounds=tuple(each for each in CONFOUNDS if each in named))


def assess_resting_level(
    visits: Mapping[int, Regulation], levels: Mapping[int, RestingLevel]
) -> Evidence:
    """Test whether the resting level changes, in the trained direction.

    The levels must have been brought to one gain, as far as the feature's units allow that.
    """
    first = next(iter(visits.values()))
    evidence = replace(first.evidence, estimate=None, obstacle=_TOO_FEW, confounds=())
    if first.feature.is_against_baseline:
        return replace(evidence, obstacle="The protocol scores each term against the baseline.")
    estimates = {n: visit.evidence.estimate for n, visit in visits.items()}
    errors = {n: estimate.standard_error for n, estimate in estimates.items() if estimate}
    numbers = [n for n in errors if math.isfinite(levels[n].level)]
    if not numbers:
        return evidence
    unit = 1.0 if first.feature.is_ratio_scale else mean([levels[n].spread for n in numbers])
    trend = fit_trend(
        np.array(numbers, float),
        np.array([levels[n].level / unit for n in numbers]),
        np.array([errors[n] for n in numbers]),
    )
    if trend is None:
        return evidence

    confounds: tuple[Confound, ...] = ()
    spectra = np.array([levels[n].spectrum for n in numbers])
    if not np.isfinite(spectra).all():
        confounds = ("broadband",)
    elif not first.feature.has_known_gain:
        change = np.polyfit(numbers, spectra, 1)[0] * (numbers[-1] - numbers[0])
        confounds = ("broadband",) if abs(change) >= math.log(LEAST_BROADBAND) else ()
    return replace(
        evidence, estimate=trend.times(first.comparison.sign), obstacle="", confounds=confounds
    )


def _trend(
    visits: Mapping[int, Regulation], estimate_of: Callable[[Regulation], Estimate | None]
) -> Estimate | None:
    found = {number: estimate_of(visit) for number, visit in visits.items()}
    known = {number: estimate for number, estimate in found.items() if estimate}
    return fit_trend(
        np.array(list(known), float),
        np.array([estimate.value for estimate in known.values()]),
        np.array([estimate.standard_error for estimate in known.values()]),
    )


def _change_in_signs(visits: Mapping[int, Regulation], trend: Estimate) -> Signs:
    """Return how much each sign has changed from the first visit to the last, by its trend."""
    numbers = list(visits)
    n_steps = numbers[-1] - numbers[0]

    def change(sign_of: Callable[[Signs], Estimate | None]) -> Estimate | None:
        step = _trend(visits, lambda visit: sign_of(visit.signs))
        return step.times(n_steps) if step else None

    first = visits[numbers[0]]
    trained_band = change(lambda signs: signs.trained_band)
    if trained_band and first.feature.is_power:
        trained_band = trend.times(n_steps * first.comparison.sign)

    return Signs(
        clean=(n_steps * _step_in_clean_difference(visits), 0.0),  # only their difference counts
        trained_band=trained_band,
        flanks=change(lambda signs: signs.flanks),
        muscle=change(lambda signs: signs.muscle),
        below_muscle=change(lambda signs: signs.below_muscle),
        back_alpha=change(lambda signs: signs.back_alpha),
        blinks=change(lambda signs: signs.blinks),
        blinks_per_min=visits[numbers[-1]].signs.blinks_per_min,
    )


def _step_in_clean_difference(visits: Mapping[int, Regulation]) -> float:
    """Return how much the two sides' clean shares part with each visit; 0 if chance explains it."""
    differences = {}
    for number, visit in visits.items():
        in_regulation, in_reference = visit.signs.clean
        if math.isfinite(in_regulation - in_reference):
            differences[number] = in_regulation - in_reference
    trend = fit_trend(
        np.array(list(differences), float),
        np.array(list(differences.values())),
        np.full(len(differences), _USUAL_ERROR_OF_A_SHARE),
    )
    return trend.value if trend and trend.is_significant else 0.0


def _rests_on_suspect_visits(
    visits: Mapping[int, Regulation], confound: Confound, trend: Estimate
) -> bool:
    """Return whether most of the trend is gone without the visits that have this confound."""
    others = {n: visit for n, visit in visits.items() if confound not in visit.evidence.confounds}
    if len(visits) - len(others) < _FEWEST_SUSPECT_VISITS:
        return False
    without = _trend(others, lambda visit: visit.evidence.estimate)
    return without is None or without.value / trend.value < 0.5
