"""Maximum likelihood for a mixture, given any function that passes over the data.

Each iteration does one of three things:

- It tries a step uphill (see :mod:`.update`), and undoes it if the likelihood falls.
- In the first few rounds of rejection, it raises the floor below which a sample is ignored.
- If a model is starved of samples, it seeds that model again, or drops it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from rtsource.core.errors import DataError
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.schedule import Schedule
from rtsource.methods.amica.maths.statistics import Measure, Statistics
from rtsource.methods.amica.maths.update import ParameterStep, propose, take

LEAST_SAMPLES_PER_COMPONENT = 4

_MOMENTUM = 0.8
_LEAST_RATE = 1e-3
_HEAT_ITERATIONS = 10
_TIE = 1e-3  # in log-likelihood, for each sample and component
_STOP_SPAN = 20
_REJECT_EVERY = 5
_MOST_RESEEDS = 2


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


def climb(
    fit: Fit, measure: Measure, schedule: Schedule, seed: int = 0, *, may_reseed: bool = True
) -> Iterator[Fit]:
    """Yield the fit after each iteration, until it converges or reaches ``max_iter``.

    Steps carry momentum. One that goes downhill, or to NaN, is undone, so every mixture that is
    yielded is finite. Where samples have owners, a new seed could win none, so ``may_reseed`` must
    be False.
    """
    sums = measure(fit.mixture, fit.floor)
    if not np.isfinite(sums.likelihood):
        raise DataError("The samples are not all finite numbers. Crop or repair the recording.")
    while not fit.converged and len(fit.history) < schedule.max_iter:
        iteration = len(fit.history)
        rounds, phase = divmod(iteration, _REJECT_EVERY)
        if phase == 0 and 1 <= rounds <= schedule.reject_rounds:
            fit = replace(fit, floor=_floor(sums, schedule.reject_sd))
            fit, sums = _restart(fit, measure)
        elif may_reseed and _has_starved_model(sums):
            fit = _reseed_or_drop(fit, sums, np.random.default_rng([seed, iteration]))
            fit, sums = _restart(fit, measure)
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

    The starts climb in heats of ten iterations. From the second heat on, the worse half drops out.
    Starts that keep level are on their way to the same maximum, which ends the race.
    """
    fits = [Fit(start) for start in starts]
    climbs = [climb(fit, measure, schedule) for fit in fits]
    running = list(range(len(starts)))
    for heat in count():
        for number in running:
            for fit in islice(climbs[number], _HEAT_ITERATIONS):
                fits[number] = fit
        heights = np.array([_height(fits[number].mixture, measure) for number in running])
        running = [running[place] for place in np.argsort(-heights)]
        if heat > 0:
            running = running[: (len(running) + 1) // 2]
        if len(running) == 1 or np.ptp(heights) < _TIE:
            break
    return fits[running[0]]


def _height(mixture: Mixture, measure: Measure) -> float:
    """Return the mean log density for each component, with no sample rejected."""
    sums = measure(mixture, -np.inf)
    return sums.likelihood / sums.n_kept / mixture.n_components


def _try_step(fit: Fit, sums: Statistics, measure: Measure) -> tuple[Fit, Statistics]:
    """Take a step if it goes uphill. Otherwise stay, drop the momentum and lower the rate."""
    step = propose(fit.mixture, sums) * fit.rate
    if fit.velocity is not None:
        step += fit.velocity * _MOMENTUM
    trial = take(fit.mixture, sums, step)
    trial_sums = measure(trial, fit.floor)
    fit = replace(fit, n_steady=fit.n_steady + 1)
    if _objective(trial_sums, fit.floor) >= _objective(sums, fit.floor):
        return replace(fit, mixture=trial, velocity=step, rate=min(1.0, 1.1 * fit.rate)), trial_sums
    # If the step had momentum, that may be to blame, so the rate falls less.
    slowing = 0.5 if fit.velocity is None else 0.8
    return replace(fit, velocity=None, rate=fit.rate * slowing), sums


def _restart(fit: Fit, measure: Measure) -> tuple[Fit, Statistics]:
    """Forget the last steps, and measure again, after the floor or the models have changed."""
    return replace(fit, velocity=None, rate=1.0, n_steady=0), measure(fit.mixture, fit.floor)


def _objective(sums: Statistics, floor: float) -> float:
    """A rejected sample counts as lying on the floor, so that rejecting one gains nothing."""
    if not sums.n_rejected:
        return sums.likelihood  # the floor may be minus infinity
    return sums.likelihood + sums.n_rejected * floor


def _floor(sums: Statistics, reject_sd: float) -> float:
    mean = sums.likelihood / sums.n_kept
    variance = max(sums.likelihood_squared / sums.n_kept - mean**2, 1e-6)
    return mean - reject_sd * np.sqrt(variance)


def _has_converged(fit: Fit, tolerance: float) -> bool:
    if fit.rate < _LEAST_RATE:
        return True
    if fit.n_steady <= _STOP_SPAN:
        return False
    return abs(fit.history[-1] - fit.history[-1 - _STOP_SPAN]) < tolerance * _STOP_SPAN


def _has_starved_model(sums: Statistics) -> bool:
    """A model with hardly more samples than components fits them perfectly, and means nothing."""
    starved = sums.counts < LEAST_SAMPLES_PER_COMPONENT * sums.sources.shape[1]
    starved[sums.counts.argmax()] = False
    return bool(starved.any())


def _reseed_or_drop(fit: Fit, sums: Statistics, rng: np.random.Generator) -> Fit:
    """Replace the smallest model by half of the largest, or drop it if that was tried twice."""
    smallest = sums.counts.argmin()
    largest = sums.counts.argmax()
    models = np.arange(fit.mixture.n_models)
    what = (
        f"At iteration {len(fit.history)}, a model explained only "
        f"{sums.counts[smallest]:.0f} samples"
    )
    if fit.n_reseeded >= _MOST_RESEEDS:
        warning = f"{what}, and was dropped. Ask for fewer models, or try `reject_rounds=5`."
        mixture = fit.mixture.select(np.delete(models, smallest))
        return replace(fit, mixture=mixture, warnings=(*fit.warnings, warning))

    models[smallest] = largest
    mixture = fit.mixture.select(models)
    mixture.priors[[smallest, largest]] /= 2
    mixture.priors[:] /= mixture.priors.sum()
    spread = np.exp(rng.normal(scale=0.1, size=(mixture.n_components, 1)))
    mixture.sharpness[smallest] *= spread
    mixture.sharpness[largest] /= spread
    warnings = (*fit.warnings, f"{what}, and was seeded again from the largest model.")
    return replace(fit, mixture=mixture, n_reseeded=fit.n_reseeded + 1, warnings=warnings)
