"""The Kalman smoother as an offline inverse method."""

from rtsource.core.signal import Samples
from rtsource.head.model import Head
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.learning import learn, strongest_rhythm
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.readout import standardise
from rtsource.methods.sources.kalman.smoother import smooth, smoother_covariance
from rtsource.methods.sources.maths.inverse import Estimate, project
from rtsource.methods.sources.settings import DynamicsName, Weighting

SHARPENING_ROUNDS = 8


class KalmanSmoother:
    """Standardised sources, from a model whose dynamics and variances are fitted to the EEG.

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
        self._weighting = weighting
        self._dynamics = dynamics
        self._sharpen = sharpen
        self._sfreq = sfreq
        self._band_hz = band_hz
        self._snr = snr

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the standardised sources, which are in volts."""
        project(eeg, self._space.scalp_patterns)  # only for its checks of the EEG
        band_hz = self._band_hz or strongest_rhythm(eeg, self._sfreq)
        dynamics = Dynamics.named(self._dynamics, band_hz, self._sfreq)
        start = Tuning(dynamics, band_hz, self._snr)
        fit = self._dynamics == "fitted"
        tuning = learn(
            self._space, start, eeg, weighting=self._weighting, fit=fit, sharpen=self._sharpen
        )
        model = self._space.reduce(tuning)
        sources = standardise(model, smoother_covariance(model))
        courses = smooth(model, eeg) @ sources.components.T
        return Estimate(sources.patterns.astype(float), courses, unit="V")
