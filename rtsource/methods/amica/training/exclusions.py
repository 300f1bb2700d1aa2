"""The stretches of a recording that are no brain state, and would each take a whole model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.stage import GATE_LAG_S
from rtsource.dsp.runs import true_runs
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import judged_support
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.settings import Screening

_SHORTEST_STILL_S = 0.25
_MOST_IN_ARTIFACTS = 0.75


def standing_still(recording: Recording, channels: Sequence[str]) -> NDArray[np.bool_]:
    """Return which samples are padding or a frozen amplifier's."""
    columns = [recording.channel_map.names.index(name) for name in channels]
    repeats_by_chunk = []
    for _, rows in recording.chunks():
        changes = np.diff(rows[:, columns], axis=0).any(axis=1)
        repeats_by_chunk.append(np.append(True, ~changes))
    repeats = np.concatenate(repeats_by_chunk)
    still = np.zeros(len(repeats), bool)
    for start, stop in true_runs(repeats):
        still[start:stop] = stop - start >= _SHORTEST_STILL_S * recording.sfreq
    return still


def in_artifacts(
    recording: Recording,
    preprocessing: Preprocessing,
    screening: Screening,
    band_hz: tuple[float, float] | None = None,
) -> NDArray[np.bool_]:
    """Return which samples lie in blinks, clenches or movements, which live tracking skips.

    Only what reaches ``band_hz`` counts, if that is given. What fills over three quarters of the
    recording is taken for its state.
    """
    support = judged_support(preprocessing.channels, band_hz).behind(preprocessing)
    closed = find_artifacts(recording, [support], screening)
    # The gate closes a little after an artifact has begun.
    lag = recording.signal.n_samples(GATE_LAG_S)
    for start, _ in true_runs(closed):
        closed[max(start - lag, 0) : start] = True
    if closed.mean() > _MOST_IN_ARTIFACTS:
        return np.zeros_like(closed)
    return closed


def stretched(values: np.ndarray, length: int) -> np.ndarray:
    """Return a value for each sample at another rate, at which there are ``length``."""
    return values[np.arange(length) * len(values) // length]
