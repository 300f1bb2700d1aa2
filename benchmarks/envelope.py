"""How closely each causal filter follows the alpha envelope of real EEG, at a fixed lag.

The truth is the envelope of the ideal band 8-12 Hz at P4, with closed eyes. Whatever is fitted to a
person is fitted to the first half of their recording, and everything is scored on the second half.
``--tuning`` takes the other people.
"""

import harness
import numpy as np
import people
from numpy.lib.stride_tricks import sliding_window_view

from rtsource.core.signal import Signal
from rtsource.features.band_power import ButterworthPower
from rtsource.features.cfir import CfirPower, Spectrum
from rtsource.features.derivation import Derivation
from rtsource.features.fitter import Fitter

BAND_HZ = (8.0, 12.0)
LAGS_S = (0.0, 0.05, 0.1)
SIGNAL = Signal(160.0, ("P4",))
EDGE = SIGNAL.n_samples(3.0)
RIVAL = "Least squares, fitted to the person"
# The rival's lengths in seconds, and its ridges. Each person gets the best pair, by hindsight.
RIVAL_SETTINGS = [(length_s, ridge) for length_s in (0.5, 1.0) for ridge in (1e-4, 1e-3, 1e-2)]


def analytic_signal(eeg):
    hz = np.fft.fftfreq(len(eeg), 1 / SIGNAL.sfreq)
    within = (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])
    return np.fft.ifft(2 * within * np.fft.fft(eeg))


def personal_spectrum(eeg):
    """Return what a personal value with ``fit = "cfir"`` makes of a block."""
    fitter = Fitter(
        SIGNAL,
        "own",
        fit="cfir",
        block=None,
        cues=None,
        after_cue_s=(0, 0),
        derivation_for=lambda _: Derivation.of({"P4": {"P4": 1.0}}),
        band_for=lambda _: BAND_HZ,
    )
    fitter.begin({})
    fitter.process(eeg[:, None])
    return Spectrum.from_personal_value(fitter.conclude().value)


def least_squares(eeg, truth, n_lag, length_s, ridge):
    """Regress the delayed truth on the past samples themselves, in the first half."""
    n_taps = SIGNAL.n_samples(length_s) + n_lag
    pasts = sliding_window_view(np.concatenate([np.zeros(n_taps - 1), eeg]), n_taps)
    fitted = slice(EDGE, len(eeg) // 2)
    wanted = np.roll(truth, n_lag)[fitted]
    gram = pasts[fitted].T @ pasts[fitted]
    gram += ridge * gram[0, 0] * np.eye(n_taps)
    taps = np.linalg.solve(gram, pasts[fitted].T @ np.column_stack([wanted.real, wanted.imag]))
    return np.hypot(*(pasts @ taps).T)


def correlations(eeg, lag_s):
    truth = analytic_signal(eeg)
    n_lag = round(lag_s * SIGNAL.sfreq)
    scored = slice(len(eeg) // 2, len(eeg) - EDGE)

    def score(envelope):
        return np.corrcoef(envelope[scored], abs(np.roll(truth, n_lag))[scored])[0, 1]

    def score_of(stage):
        return score(np.sqrt(stage.process(eeg[:, None])[:, 0]))

    spectrum = personal_spectrum(eeg[: len(eeg) // 2])
    rivals = [least_squares(eeg, truth, n_lag, *settings) for settings in RIVAL_SETTINGS]
    return {
        "Butterworth of order 2, rectified": score_of(ButterworthPower(SIGNAL, BAND_HZ, 2)),
        "cFIR": score_of(CfirPower(SIGNAL, BAND_HZ, lag_s)),
        "cFIR, fitted to the person": score_of(CfirPower(SIGNAL, BAND_HZ, lag_s, spectrum)),
        RIVAL: max(map(score, rivals)),
    }


def at_p4(files):
    raw = people.read(*files).copy().pick("P4").resample(SIGNAL.sfreq, verbose="error")
    eeg = raw.get_data()[0]
    return eeg - eeg.mean()


if __name__ == "__main__":
    eegs = {person: at_p4(files) for person, files in people.runs("closed").items()}
    for lag_s in LAGS_S:
        found = {person: correlations(eeg, lag_s) for person, eeg in eegs.items()}
        print(f"At a lag of {1000 * lag_s:.0f} ms, in {len(found)} people:")
        for method in next(iter(found.values())):
            own = {person: found[person][method] for person in found}
            harness.show(f"  {method}, r", people.spread(own, min, 1, 3))
            if method.startswith("cFIR"):
                gaps = {person: own[person] - found[person][RIVAL] for person in found}
                is_near = np.median([*gaps.values()]) >= -0.01
                harness.show(
                    "    less the rival's", people.spread(gaps, min, 1, 3), "-0.01", is_near
                )
