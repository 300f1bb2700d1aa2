"""Training a multi-model AMICA on recordings."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.errors import DataError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Singles
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.amica.maths.optimiser import Fit, climb, race
from rtsource.methods.amica.maths.start import first_mixture
from rtsource.methods.amica.maths.statistics import Measure, measuring
from rtsource.methods.amica.training.checkpoint import Checkpoint
from rtsource.methods.amica.training.packing import pack_model, to_microvolts
from rtsource.methods.amica.training.samples import TrainingSamples, prepare_samples
from rtsource.methods.amica.training.settings import AmicaTraining

logger = logging.getLogger(__name__)

Spread: TypeAlias = Callable[[Singles], AbstractContextManager[Measure]]
"""Takes whitened samples. Within its context, a function sums a mixture's statistics over them."""

_SEGMENT_S = 1.0
_MOST_TERMS_IN_A_SMALL_PASS = 20_000_000


def train_amica(
    recordings: Sequence[Recording],
    settings: AmicaTraining,
    progress: Progress = no_progress,
    *,
    out: Path | None = None,
    spread: Spread | None = None,
) -> ModelFile:
    """Fit a mixture of ICA models to recordings of one cap, without labels.

    Parameters
    ----------
    out
        Where to save the model. Checkpoints are then kept beside it, and a call with the same
        samples and settings resumes from one, to the same result as an unbroken run.
    spread
        Runs the passes over the data elsewhere than on this machine's cores.
    """
    if out is not None:
        check_writable(out)
        if out.exists() and any(r.path and out.samefile(r.path) for r in recordings):
            raise DataError(f"{out} is one of the recordings. Name another file for the model.")
    with threadpool_limits(1):
        samples = prepare_samples(recordings, settings, progress)
        for warning in samples.warnings:
            logger.warning(warning)
        checkpoint = Checkpoint(out, samples, settings)
        fit = checkpoint.read()
        if fit and fit.mixture.n_components != samples.whitened.shape[1]:
            # The gate's settings have changed since the checkpoint, and with them the best size.
            begun_with = settings.model_copy(update={"components": fit.mixture.n_components})
            samples = prepare_samples(recordings, begun_with, progress)
        progress("Starting", 0.0)
        fit = _finish_fit(
            fit, samples, settings, checkpoint=checkpoint, spread=spread, progress=progress
        )
        for warning in fit.warnings:
            logger.warning(warning)
        model = pack_model(fit, samples, recordings, settings)
    if out is not None:
        model.save(out)
    checkpoint.remove()
    return model


def _finish_fit(
    fit: Fit | None,
    samples: TrainingSamples,
    settings: AmicaTraining,
    *,
    checkpoint: Checkpoint,
    spread: Spread | None,
    progress: Progress,
) -> Fit:
    """Iterate to the end, from the start or from ``fit``. Save checkpoints, at Ctrl-C too."""
    try:
        for improved in fit_mixture(samples.whitened, samples.sfreq, settings, fit, spread):
            fit = improved
            checkpoint.write_if_due(fit)
            iteration = len(fit.history)
            likelihood = fit.history[-1] + to_microvolts(samples.whitening)
            progress(f"Iteration {iteration}: {likelihood:.5f}", iteration / settings.max_iter)
    except KeyboardInterrupt:
        if checkpoint.write(fit):
            logger.info("The fit so far is saved. Give the same command again to resume it.")
        raise
    assert fit is not None
    return fit


def fit_mixture(
    whitened: Singles,
    sfreq: float,
    settings: AmicaTraining,
    fit: Fit | None = None,
    spread: Spread | None = None,
) -> Iterator[Fit]:
    """Yield the fit to whitened samples as it improves, from the start or from ``fit``."""
    if spread is None:
        spread = partial(measuring, n_threads=settings.threads)
    with spread(whitened) as measure:
        if fit is None:
            rng = np.random.default_rng(settings.seed)
            segment = max(1, round(_SEGMENT_S * sfreq))
            starts = [
                first_mixture(whitened, settings.models, settings.terms, segment, rng)
                for _ in range(settings.starts or _affordable_starts(whitened, settings))
            ]
            fit = Fit(starts[0]) if len(starts) == 1 else race(starts, measure, settings)
        if fit.history:
            yield fit
        yield from climb(fit, measure, settings, settings.seed)


def _affordable_starts(whitened: Singles, settings: AmicaTraining) -> int:
    """Return how many starts race. Several pay only for a mixture, in a quick and long fit."""
    is_small = whitened.size * settings.models * settings.terms <= _MOST_TERMS_IN_A_SMALL_PASS
    if is_small and settings.models > 1 and settings.max_iter >= 300:
        return 4
    return 1


def summarise(model: ModelFile) -> dict[str, Any]:
    """Return the figures that the trainer prints."""
    details = model.manifest.details
    keys = "iterations", "rank", "components", "converged", "rejected", "models", "names", "follows"
    return {
        "log_likelihood": model.manifest.scores["training_log_likelihood"],
        **{key: details[key] for key in keys},
        "priors": model.arrays["priors"],
        "provenance": model.manifest.provenance,
        "warnings": details["warnings"],
    }
