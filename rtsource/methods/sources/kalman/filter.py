"""The steady-state Kalman filter of a reduced model."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples, Singles
from rtsource.methods.sources.kalman.model import ReducedModel

_GAIN_TOLERANCE = 3e-4
_MOST_STEPS = 20_000


def steady_gain(
    observation: Floats, feedback: Floats, a2: float, stationary: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Return the limit of the gain, ``(2, n_modes, n_rows)``, and the innovations' covariance.

    The state is the modes now and one sample ago. Started from its stationary covariance, the
    Riccati equation changes by a matrix of rank ``n_rows`` at each step, and the Chandrasekhar
    recursions follow only that change, ``-change @ weight @ change.T``.
    """

    def advance(state: Floats) -> Floats:
        state[1] *= a2
        state[1] += feedback[:, None] * state[0]
        return state[::-1]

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
        root = dtrtri(dpotrf(innovations)[0])[0]
        precision = root @ root.T
        weight += weighted @ precision @ weighted.T
        if np.vdot(step, step) < least_step**2 * np.vdot(cross, cross):
            break
    return cross @ precision, innovations


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The matrices of the filter. Single precision halves the memory that each step reads."""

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
        _run(self.whitener, self.observation, self.gain, self.feedback, self.a2, eeg, state, modes)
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

    # The innovations are white, and reach each mode through that mode's own resonance.
    nodes_hz = model.tuning.band_nodes_hz
    response = dynamics.response(nodes_hz, eigenvalues)[:, :, None]
    delays = np.exp(-2j * np.pi * nodes_hz / dynamics.sfreq)[:, None, None]
    now, before = gain @ np.linalg.cholesky(innovations)
    factors = np.hstack(list(response * (now + dynamics.a2 * delays * before))).view(float)
    kalman = KalmanFilter(
        np.ascontiguousarray(model.whitener),
        np.ascontiguousarray(model.observation, np.float32),
        np.ascontiguousarray(gain.transpose(0, 2, 1), np.float32),
        feedback,
        dynamics.a2,
    )
    return kalman, factors @ factors.T / len(nodes_hz)


@njit(cache=True, fastmath={"reassoc", "contract"})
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
    n_rows, n_modes = observation.shape
    now = state[0]
    before = state[1]
    for sample in range(eeg.shape[0]):
        predicted = out[sample]
        for mode in range(n_modes):
            predicted[mode] = feedback[mode] * now[mode] + a2 * before[mode]
            before[mode] = now[mode]
            now[mode] = predicted[mode]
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
            predicted[mode] = now[mode]
