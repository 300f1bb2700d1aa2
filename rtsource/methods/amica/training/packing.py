"""From a finished fit to a model file, with all that its report shows."""

import logging
from collections.abc import Sequence

import numpy as np

from rtsource.core.signal import Floats, Singles
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import to_model_file, warnings_of_false_states
from rtsource.methods.amica.maths.describe import (
    fit_range,
    measure_periods,
    source_spectra,
    what_states_follow,
)
from rtsource.methods.amica.maths.likelihood import combine
from rtsource.methods.amica.maths.model import AmicaModel, Mixture, Whitening
from rtsource.methods.amica.maths.optimiser import Fit
from rtsource.methods.amica.maths.statistics import log_densities
from rtsource.methods.amica.training.samples import TrainingSamples
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.store.model_inputs import hash_inputs, people_details

logger = logging.getLogger(__name__)

_TIMELINE_POINTS = 1000


def pack_model(
    fit: Fit, samples: TrainingSamples, recordings: Sequence[Recording], settings: AmicaTraining
) -> ModelFile:
    """Name the models after the periods that they dominate, and describe the fit."""
    mixture = _sorted(fit.mixture, samples.whitening)
    log_likelihoods, probabilities = _score_samples(mixture, samples.whitened)
    periods = measure_periods(probabilities, samples.periods)
    limits = fit_range(log_likelihoods / mixture.n_components, samples.sfreq, mixture.n_components)
    history = np.array(fit.history) + to_microvolts(samples.whitening)
    follows = what_states_follow(probabilities, samples.spans, samples.sfreq)
    warnings = warnings_of_false_states(follows)
    for warning in warnings:
        logger.warning(warning)
    is_simulated = any(recording.simulated for recording in recordings)
    paths = [recording.path for recording in recordings]
    return to_model_file(
        AmicaModel(samples.whitening, mixture, periods.names(), limits),
        preprocessing=samples.preprocessing,
        sfreq=samples.sfreq,
        provenance="simulated" if is_simulated else "recorded",
        positions=recordings[0].positions,
        arrays={
            "history": history,
            "period_probabilities": periods.inside,
            "spectra": source_spectra(mixture, samples.whitened, probabilities, samples.sfreq),
            "timeline": _timeline(probabilities, samples),
        },
        details={
            "iterations": len(history),
            "converged": fit.converged,
            "rank": samples.rank,
            "follows": follows,
            **people_details(paths),
            "rejected": fit.rejected,
            "periods": list(periods.labels),
            "recordings": [
                {"name": recording.name, "duration_s": duration_s}
                for recording, duration_s in zip(recordings, samples.durations_s, strict=True)
            ],
            "settings": settings.model_dump(mode="json", exclude={"threads", "channels"}),
            "warnings": [*samples.warnings, *fit.warnings, *warnings],
        },
        inputs=hash_inputs(paths),
        seed=settings.seed,
        scores={"training_log_likelihood": float(history[-1])},
    )


def to_microvolts(whitening: Whitening) -> float:
    """Return what to add to a whitened log density, for each component, to have it over µV."""
    return whitening.log_determinant / len(whitening.matrix)


def _sorted(mixture: Mixture, whitening: Whitening) -> Mixture:
    """Order the models by prior, and each one's sources by their power on the scalp."""
    mixture = mixture.select(np.argsort(-mixture.priors))
    maps = AmicaModel(whitening, mixture, names=(), fit_range=(0, 0)).maps()
    return mixture.order_sources(np.argsort(-np.square(maps).sum(axis=1)))


def _score_samples(mixture: Mixture, whitened: Singles) -> tuple[Floats, Singles]:
    """Return each sample's log-likelihood, and each model's probability in it."""
    log_likelihoods = []
    probabilities = []
    for piece in log_densities(mixture, whitened):
        total, shares = combine(piece)
        log_likelihoods.append(total)
        probabilities.append(shares.astype(np.float32))
    return np.concatenate(log_likelihoods), np.concatenate(probabilities)


def _timeline(probabilities: Singles, samples: TrainingSamples) -> Singles:
    """Return mean probabilities in equal steps of time, with zeros where no sample was kept."""
    n_points = min(_TIMELINE_POINTS, max(1, int(sum(samples.durations_s))))
    kept_in_step = [step.sum() for step in np.array_split(samples.kept, n_points)]
    steps = np.split(probabilities, np.cumsum(kept_in_step)[:-1])
    return np.array([step.sum(axis=0) / max(len(step), 1) for step in steps])
