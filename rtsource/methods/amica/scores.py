"""An AMICA model's view of a whole recording, sample by sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import from_model_file
from rtsource.methods.amica.maths.likelihood import Likelihood, combine
from rtsource.pipeline.offline import preprocess_in_pieces


@dataclass(frozen=True)
class AmicaScores:
    """Row ``t`` is for the scalp at ``t / sfreq - delay_s`` seconds into the recording.

    Attributes
    ----------
    by_model
        Each model's log of prior times density over microvolts, (n_samples, M).
    total
        The mixture's log density, (n_samples,).
    probabilities
        (n_samples, M).
    """

    sfreq: float
    delay_s: float
    by_model: Floats
    total: Floats
    probabilities: Floats


def model_input(model: ModelFile, recording: Recording) -> tuple[Signal, Iterator[Samples]]:
    """Return the recording as the model takes it, in pieces."""
    manifest = model.manifest
    steps = manifest.preprocessing.model_copy(update={"sfreq": manifest.sfreq})
    return preprocess_in_pieces(recording, steps)


def score_recording(model: ModelFile, recording: Recording) -> AmicaScores:
    """Return every sample's likelihoods and probabilities, behind the model's preprocessing."""
    likelihood = Likelihood(from_model_file(model))
    signal, pieces = model_input(model, recording)
    by_model = np.concatenate([likelihood(piece) for piece in pieces])
    total, probabilities = combine(by_model)
    return AmicaScores(
        sfreq=signal.sfreq,
        delay_s=signal.delay_s,
        by_model=by_model,
        total=total,
        probabilities=probabilities,
    )
