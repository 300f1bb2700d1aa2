"""The Kalman smoother as an offline inverse method."""

from dataclasses import replace

import numpy as np

from rtsource.core.signal import Samples
from rtsource.head.model import Head
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.learning import fit_variances, learn, strongest_rhythm
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.readout import standardise
from rtsource.methods.sources.kalman.smoother import smooth, smoother_covariance
from rtsource.methods.sources.maths.inverse import Estimate, project
from rtsource.methods.sources.settings import DynamicsName, Weighting

SHARPENING_ROUNDS = 8

_LEAST_GAIN = 1e-3  # of the mean: a person's own head may have sources that no electrode sees


class KalmanSmoother:
    """Standardised sources, from a model whose dynamics and variances are fitted to the EEG.

    Sharpening shares out the power that the sources give *at the electrodes*, and the map shows
    that power. A deep source needs several times the current for the same EEG. In a map of current,
    one deep place would therefore outweigh a rhythm that covers both hemispheres in step, as alpha
    does, although it explains less of the EEG.

    Parameters
    ----------
    band_hz
        The band that the EEG is filtered to. Without it, the strongest rhythm from 1 to 45 Hz is
        localised.
    weighting, dynamics, snr
        As in :class:`~rtsource.methods.sources.settings.KalmanSettings`.
    sharpen
        Rounds of adapting the source variances; 0 gives a smooth map like sLORETA's.
    """

    def __init__(
        self,
        head: Head,
        sfreq: float,
        band_hz: tuple[float, float] | None = None,
        *,
        weighting: Weighting = "covariance",
        dynamics: DynamicsName = "fitted",
        snr: float = 9.0,
        sharpen: int = SHARPENING_ROUNDS,
    ) -> None:
        self._space = SourceSpace(head)
        gains = np.square(self._space.fields).sum(axis=(1, 2))
        self._gains = np.maximum(gains / gains.mean(), _LEAST_GAIN)
        self._weighting = weighting
        self._dynamics = dynamics
        self._sharpen = sharpen
        self._sfreq = sfreq
        self._band_hz = band_hz
        self._snr = snr

    def solve(self, eeg: Samples, *, sharpen_on: Samples | None = None) -> Estimate:
        """Estimate the standardised sources, which are in volts.

        Sharpening favours the strongest sources of ``sharpen_on``, or else those of ``eeg``.
        """
        project(eeg, self._space.scalp_patterns)  # only for its checks of the EEG
        band_hz = self._band_hz or strongest_rhythm(eeg, self._sfreq)
        dynamics = Dynamics.named(self._dynamics, band_hz, self._sfreq)
        start = Tuning(dynamics, band_hz, self._snr)
        fit = self._dynamics == "fitted"
        tuning = learn(self._space, start, eeg, weighting=self._weighting, fit=fit)
        if sharpen_on is None:
            sharpen_on = eeg
        is_flat = not np.ptp(sharpen_on, axis=1).any()
        if self._sharpen and not is_flat:
            variances = fit_variances(
                self._space, tuning, sharpen_on, rounds=self._sharpen, first=1 / self._gains
            )
            tuning = replace(tuning, variances=variances)
        model = self._space.reduce(tuning)
        sources = standardise(model, smoother_covariance(model))
        courses = smooth(model, eeg) @ sources.components.T
        patterns = sources.patterns.astype(float)
        if tuning.variances is not None:
            to_electrodes = self._gains / np.mean(self._gains * tuning.variances)
            patterns *= np.sqrt(to_electrodes)[:, np.newaxis, np.newaxis]
        return Estimate(patterns, courses, unit="V")
