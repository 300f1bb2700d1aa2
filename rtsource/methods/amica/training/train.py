"""Training a multi-model AMICA on recordings."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import count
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
from rtsource.methods.amica.file import fitted_band
from rtsource.methods.amica.maths.held_out import N_FOLDS, HeldOut, Windows, score_held_out
from rtsource.methods.amica.maths.model import Mixture, Owners
from rtsource.methods.amica.maths.optimiser import Fit, climb, race
from rtsource.methods.amica.maths.start import first_mixture, first_mixture_of_owners
from rtsource.methods.amica.maths.statistics import Measure, measuring
from rtsource.methods.amica.maths.stretches import even_out
from rtsource.methods.amica.training.assignment import choose_owners, missing_states
from rtsource.methods.amica.training.checkpoint import Checkpoint
from rtsource.methods.amica.training.packing import pack_model, to_microvolts
from rtsource.methods.amica.training.samples import TrainingSamples, prepare_samples
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.working_space import allocate

logger = logging.getLogger(__name__)

Spread: TypeAlias = Callable[[Singles, Owners | None], AbstractContextManager[Measure]]
"""Takes whitened samples and their owners. Within its context, a function sums over them."""

_SEGMENT_S = 1.0
_ITERATIONS_IN_A_FOLD = 30
_MOST_TERMS_IN_A_SMALL_PASS = 20_000_000


def train_amica(
    recordings: Sequence[Recording],
    settings: AmicaTraining,
    progress: Progress = no_progress,
    *,
    out: Path | None = None,
    spread: Spread | None = None,
) -> ModelFile:
    """Fit a mixture of ICA models to recordings of one cap.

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
        checkpoint = Checkpoint(out, samples, settings)
        fit = checkpoint.read()
        progress("Starting", 0.0)
        owners = choose_owners(samples, settings)
        samples = replace(samples, warnings=samples.warnings + missing_states(owners, settings))
        for warning in samples.warnings:
            logger.warning(warning)
        fits = fit_mixture(samples.whitened, samples.sfreq, settings, fit, spread, owners=owners)
        fit = _finish_fit(fits, samples, settings, checkpoint=checkpoint, progress=progress)
        for warning in fit.warnings:
            logger.warning(warning)
        held_out = _test_named_states(samples, settings, progress)
        model = pack_model(fit, samples, recordings, settings, held_out=held_out)
    if out is not None:
        model.save(out)
    checkpoint.remove()
    return model


def _finish_fit(
    fits: Iterator[Fit],
    samples: TrainingSamples,
    settings: AmicaTraining,
    *,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Fit:
    """Iterate to the end. Save checkpoints, at Ctrl-C too."""
    fit = None
    try:
        for fit in fits:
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
    *,
    owners: Owners | None = None,
) -> Iterator[Fit]:
    """Yield the fit to whitened samples as it improves, from the start or from ``fit``.

    With ``owners``, each model is fitted to its own samples alone.
    """
    if owners is not None:
        whitened = even_out(whitened, sfreq, out=allocate(*whitened.shape))
    passes = spread(whitened, owners) if spread else measuring(whitened, settings.threads, owners)
    with passes as measure:
        if fit is None:
            starts = _starts(whitened, sfreq, settings, owners)
            fit = Fit(starts[0]) if len(starts) == 1 else race(starts, measure, settings)
        if fit.history:
            yield fit
        yield from climb(fit, measure, settings, settings.seed, may_reseed=owners is None)


def _starts(
    whitened: Singles, sfreq: float, settings: AmicaTraining, owners: Owners | None
) -> list[Mixture]:
    rng = np.random.default_rng(settings.seed)
    if owners is not None:
        # The owners decide where the fit ends, so a second start would gain nothing.
        return [first_mixture_of_owners(whitened, owners, settings.terms, rng)]
    segment = max(1, round(_SEGMENT_S * sfreq))
    return [
        first_mixture(whitened, settings.models, settings.terms, segment, rng)
        for _ in range(settings.starts or _affordable_starts(whitened, settings))
    ]


def _test_named_states(
    samples: TrainingSamples, settings: AmicaTraining, progress: Progress
) -> HeldOut | None:
    """Return the held-out scores, if states were named."""
    if samples.marked is None:
        return None
    windows = Windows.of(samples.marked, samples.sfreq)
    if np.bincount(windows.states, minlength=settings.models).min() < 2:
        raise DataError(
            "The states change too quickly to be tested: each must last for a second or more, "
            "twice at least. Mark longer conditions."
        )
    max_iter = min(settings.max_iter, _ITERATIONS_IN_A_FOLD)
    short = settings.model_copy(update={"max_iter": max_iter})
    n_fitted = count()

    def fit_fold(owners: Owners) -> Mixture:
        progress("Testing on held-out data", next(n_fitted) / N_FOLDS)
        *_, last = fit_mixture(samples.whitened, samples.sfreq, short, owners=owners)
        return last.mixture.with_equal_priors()

    rng = np.random.default_rng(settings.seed)
    return score_held_out(samples.whitened, samples.marked, windows, fit_fold, rng)


def _affordable_starts(whitened: Singles, settings: AmicaTraining) -> int:
    """Return how many starts race. Several pay only for a mixture, in a quick and long fit."""
    is_small = whitened.size * settings.models * settings.terms <= _MOST_TERMS_IN_A_SMALL_PASS
    if is_small and settings.models > 1 and settings.max_iter >= 300:
        return 4
    return 1


def summarise(model: ModelFile) -> dict[str, Any]:
    """Return the figures that the trainer prints."""
    details = model.manifest.details
    scores = dict(model.manifest.scores)
    keys = "iterations", "rank", "components", "converged", "rejected", "models", "names", "follows"
    summary = {
        "log_likelihood": scores.pop("training_log_likelihood"),
        **{key: details[key] for key in keys},
        "band_hz": fitted_band(model.manifest),
        "priors": model.arrays["priors"],
        "shares": details["shares"],
        "provenance": model.manifest.provenance,
    }
    if "verdict" in details:
        summary |= {**scores, "episodes": details["episodes"], "verdict": details["verdict"]}
    return {**summary, "warnings": details["warnings"]}
