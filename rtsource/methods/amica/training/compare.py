"""Choosing the number of AMICA models by held-out likelihood."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import parse_settings
from rtsource.io.recording import Recording
from rtsource.methods.amica.maths.likelihood import combine
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.statistics import log_densities
from rtsource.methods.amica.training.assignment import choose_owners
from rtsource.methods.amica.training.samples import prepare_samples
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import fit_mixture
from rtsource.methods.amica.training.working_space import allocate

logger = logging.getLogger(__name__)

_BLOCK_S = 5.0
_HOLD_EVERY = 5
_FEWEST_HELD_BLOCKS = 4


@dataclass(frozen=True)
class ModelCount:
    """One number of models. Log-likelihoods are over microvolts, for each sample and component.

    Attributes
    ----------
    models, kept
        The models asked for, and those left after any starved.
    behind_best, standard_error
        How far ``held_out`` is below the best candidate's, and that difference's standard error
        over the held-out blocks.
    """

    models: int
    kept: int
    training: float
    held_out: float
    behind_best: float
    standard_error: float


@dataclass(frozen=True)
class CountComparison:
    """``best`` has the highest held-out likelihood; ``enough`` is the fewest within one error."""

    candidates: tuple[ModelCount, ...]
    best: int
    enough: int
    components: int
    held_out_s: float
    simulated: bool


def compare_model_counts(
    recordings: Sequence[Recording],
    counts: Sequence[int],
    settings: AmicaTraining,
    progress: Progress = no_progress,
) -> CountComparison:
    """Fit each number of models to four blocks of 5 s in five, and score it on the fifth.

    All share one whitening, so that their likelihoods are of the same quantities.
    """
    settings_of_counts = [
        parse_settings(AmicaTraining, settings.model_dump() | {"models": count}, "The comparison")
        for count in sorted(set(counts))
    ]
    most_models = settings_of_counts[-1]
    with threadpool_limits(1):
        samples = prepare_samples(recordings, most_models, progress, share=1 - 1 / _HOLD_EVERY)
        for warning in samples.warnings:
            logger.warning(warning)
        is_held, held = _hold_out(samples.whitened, samples.sfreq)
        training = allocate(int(np.count_nonzero(~is_held)), samples.whitened.shape[1])
        np.compress(~is_held, samples.whitened, axis=0, out=training)
        # To the choice of stretches, the held-out blocks are as absent as artifacts are.
        kept = samples.kept.copy()
        kept[samples.kept] = ~is_held
        training_samples = replace(samples, whitened=training, kept=kept)
        fits = []
        scores = []
        for index, choice in enumerate(settings_of_counts):
            done = index / len(settings_of_counts)
            owners = choose_owners(training_samples, choice)
            for fit in fit_mixture(training, samples.sfreq, choice, owners=owners):
                progress(f"{choice.models} models, iteration {len(fit.history)}", done)
            fits.append(fit)
            scores.append([_mean_log_likelihood(fit.mixture, block) for block in held])

    n_components = training.shape[1]
    to_microvolts = samples.whitening.log_determinant / n_components
    best = np.mean(scores, axis=1).argmax()
    candidates = []
    for choice, fit, score in zip(settings_of_counts, fits, scores, strict=True):
        behind_best = np.subtract(scores[best], score)
        candidates.append(
            ModelCount(
                models=choice.models,
                kept=fit.mixture.n_models,
                training=fit.history[-1] + to_microvolts,
                held_out=float(np.mean(score)) + to_microvolts,
                behind_best=float(np.mean(behind_best)),
                standard_error=float(np.std(behind_best, ddof=1) / np.sqrt(len(held))),
            )
        )
    return CountComparison(
        candidates=tuple(candidates),
        best=candidates[best].models,
        enough=next(each.models for each in candidates if each.behind_best <= each.standard_error),
        components=n_components,
        held_out_s=sum(map(len, held)) / samples.sfreq,
        simulated=any(recording.simulated for recording in recordings),
    )


def _mean_log_likelihood(mixture: Mixture, whitened: np.ndarray) -> float:
    """Return the mixture's log-likelihood of a block, for each sample and component."""
    totals, _ = combine(np.concatenate(list(log_densities(mixture, whitened))))
    return totals.mean() / whitened.shape[1]


def _hold_out(whitened: np.ndarray, sfreq: float) -> tuple[NDArray[np.bool_], list[np.ndarray]]:
    """Return which rows are held out, and those rows in their blocks."""
    n_rounds = max(_FEWEST_HELD_BLOCKS, round(len(whitened) / sfreq / _BLOCK_S / _HOLD_EVERY))
    blocks = np.array_split(whitened, n_rounds * _HOLD_EVERY)
    is_held = np.arange(len(blocks)) % _HOLD_EVERY == _HOLD_EVERY // 2
    held = [blocks[index] for index in np.flatnonzero(is_held)]
    return np.repeat(is_held, [len(block) for block in blocks]), held
