"""From a finished fit to a model file, with all that its report shows."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtsource.core.signal import Floats, Singles
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import (
    BETTER_THAN_CHANCE,
    CANNOT_TELL,
    NO_BETTER_THAN_CHANCE,
    doubts_about_states,
    to_model_file,
)
from rtsource.methods.amica.maths.describe import (
    fit_range,
    measure_periods,
    source_spectra,
    what_states_follow,
)
from rtsource.methods.amica.maths.held_out import HeldOut
from rtsource.methods.amica.maths.likelihood import combine
from rtsource.methods.amica.maths.model import AmicaModel, Mixture, Whitening
from rtsource.methods.amica.maths.optimiser import Fit
from rtsource.methods.amica.maths.statistics import log_densities
from rtsource.methods.amica.training.samples import TrainingSamples
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.store.model_inputs import hash_inputs, people_details

logger = logging.getLogger(__name__)

_TIMELINE_POINTS = 1000
_SIGNIFICANT_P = 0.05


def pack_model(
    fit: Fit,
    samples: TrainingSamples,
    recordings: Sequence[Recording],
    settings: AmicaTraining,
    *,
    held_out: HeldOut | None = None,
) -> ModelFile:
    """Name the models, unless the user has, and describe the fit."""
    mixture = fit.mixture
    if not settings.states:
        mixture = mixture.select(np.argsort(-mixture.priors))
    mixture = _with_sorted_sources(mixture, samples.whitening)
    shares = mixture.priors.tolist()
    if settings.assigns_stretches:
        # One sample says little, so a prior that weighed on each would outvote the whole window.
        mixture = mixture.with_equal_priors()
    log_likelihoods, probabilities = _score_samples(mixture, samples.whitened)
    periods = measure_periods(probabilities, samples.periods)
    limits = fit_range(log_likelihoods / mixture.n_components, samples.sfreq, mixture.n_components)
    history = np.array(fit.history) + to_microvolts(samples.whitening)
    if held_out is None:
        scores: dict[str, Any] = {}
        findings = {"follows": what_states_follow(probabilities, samples.spans, samples.sfreq)}
    else:
        scores, findings = _held_out_results(held_out)
    doubts = doubts_about_states(findings, scores)
    for doubt in doubts:
        logger.warning(doubt)
    names = tuple(settings.states) if settings.states else periods.names()
    is_simulated = any(recording.simulated for recording in recordings)
    paths = [recording.path for recording in recordings]
    return to_model_file(
        AmicaModel(samples.whitening, mixture, names, limits),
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
            "shares": shares,
            "gated_in_band": settings.fitted_band_hz is not None,
            "assigned": "stretches" if settings.assigns_stretches else "samples",
            **findings,
            **people_details(paths),
            "rejected": fit.rejected,
            "periods": list(periods.labels),
            "recordings": [
                {"name": recording.name, "duration_s": duration_s}
                for recording, duration_s in zip(recordings, samples.durations_s, strict=True)
            ],
            "settings": settings.model_dump(mode="json", exclude={"threads", "channels"}),
            "warnings": [*samples.warnings, *fit.warnings, *doubts],
        },
        inputs=hash_inputs(paths),
        seed=settings.seed,
        scores={"training_log_likelihood": float(history[-1]), **scores},
    )


def _held_out_results(held_out: HeldOut) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what the test of named states adds to the manifest's scores, and to its details."""
    n_states = len(held_out.episodes)
    scores = {
        "auc": held_out.auc,
        "auc_chance": 0.5,
        "balanced_accuracy": held_out.balanced_accuracy,
        "chance": 1 / n_states,
        "p": held_out.p,
    }
    if held_out.p is None:
        verdict = CANNOT_TELL
    elif held_out.p < _SIGNIFICANT_P and held_out.auc > 0.5:
        verdict = BETTER_THAN_CHANCE
    else:
        verdict = NO_BETTER_THAN_CHANCE
    details = {"follows": [""] * n_states, "episodes": list(held_out.episodes), "verdict": verdict}
    return scores, details


def to_microvolts(whitening: Whitening) -> float:
    """Return what to add to a whitened log density, for each component, to have it over µV."""
    return whitening.log_determinant / len(whitening.matrix)


def _with_sorted_sources(mixture: Mixture, whitening: Whitening) -> Mixture:
    """Order each model's sources by their power on the scalp."""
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
