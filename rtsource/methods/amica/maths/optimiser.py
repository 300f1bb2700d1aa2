"""Maximum likelihood for a mixture, given any function that passes over the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
from pydantic import Field, PositiveFloat

from rtsource.core.errors import DataError
from rtsource.core.settings import Settings
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.statistics import Measure, Statistics
from rtsource.methods.amica.maths.update import ParameterStep, propose, take

_MOMENTUM = 0.8
_LEAST_RATE = 1e-3
_HEAT_ITERATIONS = 10
_TIE = 1e-3  # in log-likelihood, for each sample and component
_STOP_SPAN = 20
_REJECT_EVERY = 5
_LEAST_SAMPLES_PER_COMPONENT = 4
_MOST_RESEEDS = 2


class Schedule(Settings):
    """When the optimiser rejects samples, and when it stops.

    Attributes
    ----------
    max_iter
        The most passes over the data, those that undo a bad step included.
    tolerance
        It stops once 20 iterations gain less than this much log-likelihood each, for each sample
        and component.
    reject_rounds, reject_sd
        How many times, 5 iterations apart, it raises the floor under which samples are rejected
        to this many standard deviations below the mean log-likelihood.
    """

    max_iter: int = Field(2000, ge=1, le=1_000_000)
    tolerance: float = Field(2e-5, ge=0)
    reject_rounds: int = Field(0, ge=0, le=100)
    reject_sd: PositiveFloat = 3.0


@dataclass(frozen=True)
class Fit:
    """All that the optimiser knows between iterations; from it, a fit resumes exactly.

    Attributes
    ----------
    mixture
        The best so far.
    history
        After each iteration, the mean log density of the retained whitened samples under
        ``mixture``, for each component.
    rejected
        The fraction of samples below ``floor``.
    velocity, rate
        The last step if it went uphill, and the fraction of a full step to try next.
    n_steady
        The iterations since the floor or the set of models changed.
    warnings
        One for each starved model.
    """

    mixture: Mixture
    history: tuple[float, ...] = ()
    floor: float = -np.inf
    rejected: float = 0.0
    velocity: ParameterStep | None = None
    rate: float = 1.0
    n_steady: int = 0
    n_reseeded: int = 0
    warnings: tuple[str, ...] = ()
    converged: bool = False


def climb(fit: Fit, measure: Measure, schedule: Schedule, seed: int = 0) -> Iterator[Fit]:
    """Yield the fit after each iteration, until it converges or reaches ``max_iter``.

    Steps carry momentum. One that goes downhill, or to NaN, is undone, so every mixture that is
    yielded is finite.
    """
    sums = measure(fit.mixture, fit.floor)
    if not np.isfinite(sums.likelihood):
        raise DataError("The samples are not all finite numbers. Crop or repair the recording.")
    while not fit.converged and len(fit.history) < schedule.max_iter:
        iteration = len(fit.history)
        rounds, phase = divmod(iteration, _REJECT_EVERY)
        if phase == 0 and 1 <= rounds <= schedule.reject_rounds:
            fit, sums = _restart(replace(fit, floor=_floor(sums, schedule.reject_sd)), measure)
        elif (starved := _starved(sums)).any():
            rng = np.random.default_rng([seed, iteration])
            fit, sums = _restart(_feed_or_drop(fit, sums, starved, rng), measure)
        else:
            fit, sums = _try_step(fit, sums, measure)
        mean = sums.likelihood / sums.n_kept / fit.mixture.n_components
        fit = replace(
            fit,
            history=(*fit.history, mean),
            rejected=sums.n_rejected / (sums.n_kept + sums.n_rejected),
        )
        if rounds >= schedule.reject_rounds and _has_converged(fit, schedule.tolerance):
            fit = replace(fit, converged=True)
        yield fit


def race(starts: Sequence[Mixture], measure: Measure, schedule: Schedule) -> Fit:
    """Climb from each start and return the most promising, since there are many local maxima.

    From the second heat on, the worse half drops out. Starts that keep level are on their way to
    the same maximum, which ends the race.
    """

    def height(fit: Fit) -> float:
        sums = measure(fit.mixture, -np.inf)
        return sums.likelihood / sums.n_kept / fit.mixture.n_components

    runners = [(Fit(start), climb(Fit(start), measure, schedule)) for start in starts]
    for heat in count():
        runners = [([fit, *islice(rest, _HEAT_ITERATIONS)][-1], rest) for fit, rest in runners]
        heights = np.array([height(fit) for fit, _ in runners])
        n_kept = (len(runners) + 1) // 2 if heat else len(runners)
        runners = [runners[place] for place in np.argsort(-heights)[:n_kept]]
        if n_kept == 1 or np.ptp(heights) < _TIE:
            break
    return runners[0][0]


def _try_step(fit: Fit, sums: Statistics, measure: Measure) -> tuple[Fit, Statistics]:
    step = propose(fit.mixture, sums) * fit.rate
    if fit.velocity is not None:
        step += fit.velocity * _MOMENTUM
    trial = take(fit.mixture, sums, step)
    trial_sums = measure(trial, fit.floor)
    fit = replace(fit, n_steady=fit.n_steady + 1)
    if _objective(trial_sums, fit.floor) >= _objective(sums, fit.floor):
        return replace(fit, mixture=trial, velocity=step, rate=min(1.0, 1.1 * fit.rate)), trial_sums
    return replace(fit, velocity=None, rate=fit.rate * (0.5 if fit.velocity is None else 0.8)), sums


def _restart(fit: Fit, measure: Measure) -> tuple[Fit, Statistics]:
    return replace(fit, velocity=None, rate=1.0, n_steady=0), measure(fit.mixture, fit.floor)


def _objective(sums: Statistics, floor: float) -> float:
    """A rejected sample counts as lying on the floor, so that rejecting one gains nothing."""
    return sums.likelihood + (sums.n_rejected * floor if sums.n_rejected else 0.0)


def _floor(sums: Statistics, reject_sd: float) -> float:
    mean = sums.likelihood / sums.n_kept
    return mean - reject_sd * np.sqrt(max(sums.likelihood_squared / sums.n_kept - mean**2, 1e-6))


def _has_converged(fit: Fit, tolerance: float) -> bool:
    if fit.rate < _LEAST_RATE:
        return True
    if fit.n_steady <= _STOP_SPAN:
        return False
    return abs(fit.history[-1] - fit.history[-1 - _STOP_SPAN]) < tolerance * _STOP_SPAN


def _starved(sums: Statistics) -> np.ndarray:
    """A model with hardly more samples than components fits them perfectly, and means nothing."""
    starved = sums.counts < _LEAST_SAMPLES_PER_COMPONENT * sums.sources.shape[1]
    starved[sums.counts.argmax()] = False
    return starved


def _feed_or_drop(fit: Fit, sums: Statistics, starved: np.ndarray, rng: np.random.Generator) -> Fit:
    """Replace one starved model by half of the largest, or drop it if that has been tried."""
    hungriest = sums.counts.argmin()
    largest = sums.counts.argmax()
    models = np.arange(len(starved))
    what = (
        f"At iteration {len(fit.history)}, a model explained only "
        f"{sums.counts[hungriest]:.0f} samples"
    )
    if fit.n_reseeded >= _MOST_RESEEDS:
        warning = f"{what}, and was dropped. Ask for fewer models, or try `reject_rounds=5`."
        mixture = fit.mixture.select(np.delete(models, hungriest))
        return replace(fit, mixture=mixture, warnings=(*fit.warnings, warning))

    models[hungriest] = largest
    mixture = fit.mixture.select(models)
    mixture.priors[[hungriest, largest]] /= 2
    mixture.priors[:] /= mixture.priors.sum()
    spread = np.exp(rng.normal(scale=0.1, size=(mixture.n_components, 1)))
    mixture.sharpness[hungriest] *= spread
    mixture.sharpness[largest] /= spread
    warnings = (*fit.warnings, f"{what}, and was seeded again from the largest model.")
    return replace(fit, mixture=mixture, n_reseeded=fit.n_reseeded + 1, warnings=warnings)
