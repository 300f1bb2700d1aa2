"""The stretches of a recording that are no brain state, and would each take a whole model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.stage import GATE_LAG_S
from rtsource.dsp.runs import true_runs
from rtsource.io.recording import Recording
from rtsource.pipeline.offline import preprocess_in_pieces
from rtsource.quality.gate import SETTLE_S, ArtifactGate, GateSettings

_SHORTEST_STILL_S = 0.25
_LARGE_ONLY = GateSettings(tolerance=2.0)  # small artifacts take no model, and samples are scarce
_LONGEST_ARTIFACT_S = 5.0
_MOST_IN_ARTIFACTS = 0.75


def standing_still(recording: Recording, channels: Sequence[str]) -> NDArray[np.bool_]:
    """Return which samples are padding or a frozen amplifier's."""
    columns = [recording.channel_map.names.index(name) for name in channels]
    repeats = np.concatenate(
        [
            np.append(True, ~np.diff(rows[:, columns], axis=0).any(axis=1))
            for _, rows in recording.chunks()
        ]
    )
    still = np.zeros(len(repeats), bool)
    for start, stop in true_runs(repeats):
        still[start:stop] = stop - start >= _SHORTEST_STILL_S * recording.sfreq
    return still


def brief_artifacts(recording: Recording, channels: Sequence[str]) -> NDArray[np.bool_]:
    """Return which samples lie in large blinks, clenches or movements, which live tracking skips.

    What lasts for over 5 s, or fills over three quarters of the recording, is taken for a state.
    """
    raw = Preprocessing(channels=tuple(channels), highpass_hz=None)
    signal, pieces = preprocess_in_pieces(recording, raw)
    gate, closed, start = ArtifactGate(signal, _LARGE_ONLY), np.empty(recording.n_samples, bool), 0
    for piece in pieces:
        if start in recording.breaks:
            gate.reset()
        closed[start : start + len(piece)] = gate.process(piece)[:, 0] == 0
        start += len(piece)
    for start in (0, *recording.breaks):
        closed[start : start + signal.n_samples(SETTLE_S) + 1] = False

    brief, lag = np.zeros_like(closed), signal.n_samples(GATE_LAG_S)
    for start, stop in true_runs(closed):
        if stop - start <= _LONGEST_ARTIFACT_S * signal.sfreq:
            brief[max(start - lag, 0) : stop] = True
    return brief & (brief.mean() <= _MOST_IN_ARTIFACTS)


def stretched(mask: NDArray[np.bool_], length: int) -> NDArray[np.bool_]:
    """Return a recording's mask for its samples at another rate, of which there are ``length``."""
    return mask[np.arange(length) * len(mask) // length]
