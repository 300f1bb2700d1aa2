"""The steady-state Kalman filter of a reduced model.

At each sample, the filter predicts the modes from their last two values, and from those the EEG.
What the real EEG has beyond that prediction is the innovation, and a gain matrix turns it into a
correction::

    predicted = feedback * now + a2 * before
    innovation = whitener @ eeg - observation @ predicted
    now, before = predicted + gain[0] @ innovation, now + gain[1] @ innovation

The best gain does not depend on the data, and settles to a limit. So that limit is computed once,
and a sample then costs a few products of a matrix and a vector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Singles
from rtsource.methods.sources.kalman.model import ReducedModel

_GAIN_TOLERANCE = 3e-4
_MOST_STEPS = 20_000


def steady_gain(
    observation: Floats, feedback: Floats, a2: float, stationary: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Return the limit of the gain, ``(2, n_modes, n_rows)``, and the innovations' covariance.

    The state is the modes now and one sample ago. The usual way to the gain is to iterate the
    Riccati equation for the state's covariance, which is slow. But if it starts from the stationary
    covariance, each step changes it only by a matrix of rank ``n_rows``,
    ``-change @ weight @ change.T``. The Chandrasekhar recursions follow that change alone.

    Parameters
    ----------
    observation
        From modes to whitened EEG, ``(n_rows, n_modes)``.
    feedback, a2
        The weights of each mode's last value, and of the one before.
    stationary
        Each mode's autocovariance at lags 0 and 1.
    """

    def advance(state: Floats) -> Floats:
        """Apply one sample of the dynamics to ``(now, before)``, in place."""
        state[1] *= a2
        state[1] += feedback[:, None] * state[0]
        return state[::-1]

    # The covariance of the state's prediction error with the EEG. The gain is cross @ precision.
    cross = np.stack([lagged[:, None] * observation.T for lagged in stationary])
    innovations = observation @ cross[0] + np.eye(len(observation))
    precision = np.linalg.inv(innovations)
    weight = precision.copy()
    change = advance(cross.copy())
    least_step = _GAIN_TOLERANCE * (1 + a2)  # a narrow resonance has more steps still to come
    for _ in range(_MOST_STEPS):
        seen = observation @ change[0]
        weighted = weight @ seen.T
        step = change @ weighted
        change = advance(change - cross @ (precision @ seen))
        cross -= step
        innovations -= seen @ weighted
        precision = _inverse_by_cholesky(innovations)
        weight += weighted @ precision @ weighted.T
        if np.vdot(step, step) < least_step**2 * np.vdot(cross, cross):
            break
    return cross @ precision, innovations


def _inverse_by_cholesky(covariance: Floats) -> Floats:
    factor, _ = dpotrf(covariance)
    inverse_factor, _ = dtrtri(factor)
    return inverse_factor @ inverse_factor.T


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The matrices of the filter. Single precision halves the memory that each step reads.

    Attributes
    ----------
    whitener
        From the channels to the rows of whitened EEG, ``(n_rows, n_channels)``.
    observation
        From the modes to those rows, ``(n_rows, n_modes)``.
    gain
        From the innovations to the modes now and one sample ago, ``(2, n_rows, n_modes)``.
    feedback, a2
        The weights of each mode's last value, ``(n_modes,)``, and of the one before.
    """

    whitener: Floats
    observation: Singles
    gain: Singles
    feedback: Floats
    a2: float

    def rest(self) -> Floats:
        """Return the state before any data."""
        return np.zeros((2, len(self.feedback)))

    def run(self, eeg: Samples, state: Floats) -> Samples:
        """Return the modes at each sample, and advance ``state`` in place."""
        modes = np.empty((len(eeg), len(self.feedback)))
        _run(
            whitener=self.whitener,
            observation=self.observation,
            gain=self.gain,
            feedback=self.feedback,
            a2=self.a2,
            eeg=eeg,
            state=state,
            out=modes,
        )
        return modes

    def response(self, cycles_per_sample: float) -> np.ndarray:
        """Return the complex matrix that takes EEG at one frequency to the modes."""
        delay = np.exp(-2j * np.pi * cycles_per_sample)
        now, before = self.gain.transpose(0, 2, 1)
        resonance = 1 / (1 - self.feedback * delay - self.a2 * delay**2)
        from_innovations = resonance[:, None] * (now + self.a2 * delay * before)
        # The EEG is the innovations plus the prediction, which is the estimate before its update.
        to_eeg = np.eye(len(self.observation)) + self.observation @ (from_innovations - now)
        return from_innovations @ np.linalg.solve(to_eeg, self.whitener)


def make_filter(model: ReducedModel) -> tuple[KalmanFilter, Floats]:
    """Return the filter, and the covariance that the model gives its output within the band."""
    dynamics = model.tuning.dynamics
    eigenvalues = model.modes.eigenvalues
    feedback = dynamics.feedback(eigenvalues)
    gain, innovations = steady_gain(
        model.observation, feedback, dynamics.a2, dynamics.stationary(eigenvalues)
    )
    kalman = KalmanFilter(
        whitener=np.ascontiguousarray(model.whitener),
        observation=np.ascontiguousarray(model.observation, np.float32),
        gain=np.ascontiguousarray(gain.transpose(0, 2, 1), np.float32),
        feedback=feedback,
        a2=dynamics.a2,
    )
    return kalman, _output_covariance(model, gain, innovations)


def _output_covariance(model: ReducedModel, gain: Floats, innovations: Floats) -> Floats:
    """Return the covariance of the estimated modes, averaged over the band.

    The innovations are white, and reach each mode through the gain and that mode's own resonance.
    """
    dynamics = model.tuning.dynamics
    nodes_hz = model.tuning.band_nodes_hz
    response = dynamics.response(nodes_hz, model.modes.eigenvalues)[:, :, None]
    delays = np.exp(-2j * np.pi * nodes_hz / dynamics.sfreq)[:, None, None]
    now, before = gain @ np.linalg.cholesky(innovations)
    by_frequency = response * (now + dynamics.a2 * delays * before)
    # With real and imaginary parts side by side, one real product sums over all the frequencies.
    factors = np.hstack(list(by_frequency)).view(float)
    return factors @ factors.T / len(nodes_hz)


@kernel(fastmath={"reassoc", "contract"})
def _run(
    whitener: Floats,
    observation: Singles,
    gain: Singles,
    feedback: Floats,
    a2: float,
    eeg: Samples,
    state: Floats,
    out: Samples,
) -> None:
    """Apply the three equations of this module to each sample."""
    n_rows, n_modes = observation.shape
    now = state[0]
    before = state[1]
    for sample in range(eeg.shape[0]):
        # Predict. The output's row holds the prediction until the corrected modes replace it.
        predicted = out[sample]
        for mode in range(n_modes):
            predicted[mode] = feedback[mode] * now[mode] + a2 * before[mode]
            before[mode] = now[mode]
            now[mode] = predicted[mode]
        # Correct, by the innovation of one row of whitened EEG at a time.
        for row in range(n_rows):
            innovation = 0.0
            for channel in range(eeg.shape[1]):
                innovation += whitener[row, channel] * eeg[sample, channel]
            for mode in range(n_modes):
                innovation -= observation[row, mode] * predicted[mode]
            for mode in range(n_modes):
                now[mode] += gain[0, row, mode] * innovation
            for mode in range(n_modes):
                before[mode] += gain[1, row, mode] * innovation
        for mode in range(n_modes):
            out[sample, mode] = now[mode]
