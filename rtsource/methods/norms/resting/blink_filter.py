"""A last resort for people who blink so often that hardly a second is free of it.

The live blink remover learns from the quiet seconds between blinks, and such people have too few.
Afterwards the whole recording is at hand, so the short lulls together are enough. This fits the
multichannel Wiener filter of Somers, Francart and Bertrand (2018) to them, and applies it
throughout. That also takes out a little of the EEG near the eyes, which is why it is not the rule.
"""

from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats
from rtsource.core.stage import GATE_LAG_S
from rtsource.core.support import Support
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.io.recording import Recording
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.cleaning.blink_learner import BAND_HZ
from rtsource.quality.settings import Screening

_FEWEST_CHANNELS = 16
_CHANNELS_A_PART = 6
_MOST_PARTS = 5
_LEAST_STANDING_OUT = 4.0
_LEAST_S = 10.0
_RIDGE = 1e-3


def with_blinks_filtered(recording: Recording) -> Recording | None:
    """Return the EEG less its eye artifacts; None if the cap or the lulls are too small."""
    signal = recording.signal
    if len(signal.channels) < _FEWEST_CHANNELS:
        return None
    is_artifact = find_artifacts(recording, [Support(signal.channels, BAND_HZ)], Screening())
    # The gate closes a little after an artifact has begun.
    is_artifact |= np.roll(is_artifact, -signal.n_samples(GATE_LAG_S))
    if min(is_artifact.sum(), (~is_artifact).sum()) < signal.n_samples(_LEAST_S):
        return None

    volts = recording.volts()
    if not np.isfinite(volts).all():
        return None
    band = SosFilter(signal, butter_sos(2, BAND_HZ, "bandpass", signal.sfreq)).process(volts)
    # A bad channel must not be mixed into the others, nor a flat one be given a signal.
    sizes = band.std(axis=0)
    is_sound = (sizes > 0.1 * np.median(sizes)) & (sizes < 10 * np.median(sizes))
    is_sound &= ~np.isin(signal.channels, recording.bad_channels)
    if is_sound.sum() < _FEWEST_CHANNELS:
        return None
    artifacts = _artifact_matrix(band[is_artifact][:, is_sound], band[~is_artifact][:, is_sound])
    volts[:, is_sound] -= volts[:, is_sound] @ artifacts
    filtered = Recording.from_volts(
        signal,
        volts,
        name=recording.name,
        markers=recording.markers,
        breaks=recording.breaks,
        bad_channels=recording.bad_channels,
    )
    return replace(filtered, positions=recording.positions)


def _artifact_matrix(spoilt: Floats, quiet: Floats) -> Floats:
    """Return the matrix that gives the artifacts in some samples, from the parts that stand out."""
    from scipy.linalg import eigh

    n_channels = quiet.shape[1]
    quiet_covariance = np.cov(quiet.T)
    quiet_covariance += _RIDGE * quiet_covariance.trace() / n_channels * np.eye(n_channels)
    n_parts = min(_MOST_PARTS, n_channels // _CHANNELS_A_PART)
    largest = (n_channels - n_parts, n_channels - 1)
    ratios, filters = eigh(np.cov(spoilt.T), quiet_covariance, subset_by_index=largest)
    patterns = quiet_covariance @ filters
    is_kept = ratios > _LEAST_STANDING_OUT
    return np.asarray(filters[:, is_kept] @ patterns[:, is_kept].T)
