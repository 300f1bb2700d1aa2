"""Training a multi-model AMICA on recordings."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.errors import DataError, ModelError, list_some
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Singles
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import to_model_file
from rtsource.methods.amica.maths.describe import (
    fit_range,
    measure_periods,
    source_spectra,
    what_states_follow,
)
from rtsource.methods.amica.maths.likelihood import combine
from rtsource.methods.amica.maths.model import AmicaModel, Mixture, Whitening
from rtsource.methods.amica.maths.optimiser import Fit, climb, race
from rtsource.methods.amica.maths.start import first_mixture
from rtsource.methods.amica.maths.statistics import Measure, log_densities, measuring
from rtsource.methods.amica.training.checkpoint import read_checkpoint, write_checkpoint
from rtsource.methods.amica.training.samples import TrainingSamples, prepare_samples
from rtsource.methods.amica.training.settings import AmicaTraining

logger = logging.getLogger(__name__)

Spread: TypeAlias = Callable[[Singles], AbstractContextManager[Measure]]
"""Takes whitened samples, and lends a function that passes over them."""

CHECKPOINT_EVERY_S = 30.0
_SEGMENT_S = 1.0
_MOST_TERMS_IN_A_SMALL_PASS = 20_000_000
_TIMELINE_POINTS = 1000
_DOUBTS = {
    "recording": "mostly follows the file, as it would for two runs of one task. To show that it "
    "is a state, alternate the states within a recording.",
    "time": "mostly follows time, as a drift of the cap would. Do not take it for a state.",
}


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
        checkpoint = _Checkpoint(out, samples, settings)
        fit = checkpoint.read()
        if fit and fit.mixture.n_components != samples.whitened.shape[1]:
            begun_with = settings.model_copy(update={"components": fit.mixture.n_components})
            samples = prepare_samples(recordings, begun_with, progress)
        progress("Starting", 0.0)
        try:
            for fit in fit_mixture(samples.whitened, samples.sfreq, settings, fit, spread):  # noqa: B020
                checkpoint.write_if_due(fit)
                done = len(fit.history)
                likelihood = fit.history[-1] + _shift(samples.whitening)
                progress(f"Iteration {done}: {likelihood:.5f}", done / settings.max_iter)
        except KeyboardInterrupt:
            if checkpoint.write(fit):
                logger.info("The fit so far is saved. Give the same command again to resume it.")
            raise
        assert fit is not None
        for warning in fit.warnings:
            logger.warning(warning)
        model = _pack(fit, samples, recordings, settings)
    if out is not None:
        model.save(out)
    checkpoint.remove()
    return model


def fit_mixture(
    whitened: Singles,
    sfreq: float,
    settings: AmicaTraining,
    fit: Fit | None = None,
    spread: Spread | None = None,
) -> Iterator[Fit]:
    """Yield the fit to whitened samples as it improves, from the start or from ``fit``."""
    with (spread or partial(measuring, n_threads=settings.threads))(whitened) as measure:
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
    is_small = whitened.size * settings.models * settings.terms <= _MOST_TERMS_IN_A_SMALL_PASS
    return 4 if is_small and settings.models > 1 and settings.max_iter >= 300 else 1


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


def hash_inputs(recordings: Sequence[Recording]) -> dict[str, str]:
    """Return the SHA-256 of each recording that is a file."""
    return {r.name: hash_file(r.path) for r in recordings if r.path and r.path.is_file()}


class _Checkpoint:
    """A file named after the samples and the settings, so that no other fit reads or spoils it."""

    def __init__(self, out: Path | None, samples: TrainingSamples, settings: AmicaTraining) -> None:
        choices = settings.model_dump_json(exclude={"max_iter", "threads", "screening"})
        key = hashlib.sha256((samples.digest + choices).encode()).hexdigest()[:12]
        self._path = out and out.with_name(f"{out.name}.{key}.checkpoint")
        self._samples = samples
        self._screened = hashlib.sha256(samples.kept.data).hexdigest() if settings.screens else ""
        self._written_at = time.monotonic()

    def read(self) -> Fit | None:
        if self._path is None or not self._path.exists():
            return None
        try:
            fit, screened = read_checkpoint(self._path)
        except ModelError:
            logger.warning("%s is damaged, so the fit starts afresh.", self._path.name)
            return None
        logger.info("Resuming after iteration %d, from %s.", len(fit.history), self._path.name)
        if screened == self._screened:
            return fit
        logger.info("The gate now leaves out other samples, so the iterations are counted afresh.")
        same_size = fit.mixture.n_components == len(self._samples.whitening.matrix)
        return Fit(fit.mixture) if same_size else None

    def write_if_due(self, fit: Fit) -> None:
        if time.monotonic() - self._written_at >= CHECKPOINT_EVERY_S:
            self.write(fit)

    def write(self, fit: Fit | None) -> bool:
        if self._path is None or fit is None:
            return False
        write_checkpoint(
            self._path, fit, self._samples.preprocessing, self._samples.sfreq, self._screened
        )
        self._written_at = time.monotonic()
        return True

    def remove(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)


def _shift(whitening: Whitening) -> float:
    """From a log density of whitened samples to one over microvolts, for each component."""
    return whitening.log_determinant / len(whitening.matrix)


def _tidy(mixture: Mixture, whitening: Whitening) -> Mixture:
    """Order the models by prior, and each one's sources by their power on the scalp."""
    mixture = mixture.select(np.argsort(-mixture.priors))
    maps = AmicaModel(whitening, mixture, (), (0, 0)).maps()
    return mixture.order_sources(np.argsort(-np.square(maps).sum(axis=1)))


def _timeline(probabilities: Singles, samples: TrainingSamples) -> Singles:
    """Return mean probabilities in equal steps of time, with zeros where no sample was kept."""
    n_points = min(_TIMELINE_POINTS, max(1, int(sum(samples.durations_s))))
    ends = np.cumsum([step.sum() for step in np.array_split(samples.kept, n_points)])
    return np.array([p.sum(axis=0) / max(len(p), 1) for p in np.split(probabilities, ends[:-1])])


def _pack(
    fit: Fit, samples: TrainingSamples, recordings: Sequence[Recording], settings: AmicaTraining
) -> ModelFile:
    mixture = _tidy(fit.mixture, samples.whitening)
    pieces = (combine(piece) for piece in log_densities(mixture, samples.whitened))
    totals, probabilities = map(
        np.concatenate, zip(*((t, p.astype(np.float32)) for t, p in pieces), strict=True)
    )
    periods = measure_periods(probabilities, samples.periods)
    limits = fit_range(totals / mixture.n_components, samples.sfreq, mixture.n_components)
    history = np.array(fit.history) + _shift(samples.whitening)
    follows = what_states_follow(probabilities, samples.spans, samples.sfreq)
    doubts = [
        f"{list_some(names)}: {text}"
        for cause, text in _DOUBTS.items()
        if (names := [f"amica_{h + 1}" for h, own in enumerate(follows) if own == cause])
    ]
    for doubt in doubts:
        logger.warning(doubt)
    return to_model_file(
        AmicaModel(samples.whitening, mixture, periods.names(), limits),
        samples.preprocessing,
        samples.sfreq,
        "simulated" if any(recording.simulated for recording in recordings) else "recorded",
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
            "rejected": fit.rejected,
            "periods": list(periods.labels),
            "recordings": [
                {"name": recording.name, "duration_s": duration_s}
                for recording, duration_s in zip(recordings, samples.durations_s, strict=True)
            ],
            "settings": settings.model_dump(mode="json", exclude={"threads", "channels"}),
            "warnings": [*samples.warnings, *fit.warnings, *doubts],
        },
        inputs=hash_inputs(recordings),
        seed=settings.seed,
        scores={"training_log_likelihood": float(history[-1])},
    )
