"""How closely, and how late, each causal filter follows the alpha envelope of real EEG.

The truth is the zero-phase envelope of 8-12 Hz at O1, Oz and O2 in the four eyes-closed runs of
the EEG Motor Movement/Imagery data. An estimate's delay is the lag at which it correlates best.
"""

import itertools
import time

import harness
import numpy as np

from rtsource.core.signal import Signal
from rtsource.features.band_power import BandPower, ButterworthPower, ThetaAlpha
from rtsource.features.cfir import CfirPower
from rtsource.protocol.feedback import Controller
from rtsource.protocol.settings import FeedbackSettings
from rtsource.store.opening import read_recording

BAND_HZ = (8.0, 12.0)
SIGNAL = Signal(160.0, ("O1", "Oz", "O2"))
EDGE = SIGNAL.n_samples(3.0)


def zero_phase_envelope(eeg):
    hz = np.fft.fftfreq(len(eeg), 1 / SIGNAL.sfreq)
    within = (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])
    return abs(np.fft.ifft(2 * within[:, None] * np.fft.fft(eeg, axis=0), axis=0))


def score(powers, truths):
    """Return the best mean correlation over all channels, and its lag in milliseconds."""
    by_lag = np.zeros(SIGNAL.n_samples(0.8))
    for power, truth in zip(powers, truths, strict=True):
        estimate = standardized(np.sqrt(power[EDGE:-EDGE]))
        for lag in range(len(by_lag)):
            by_lag[lag] += np.mean(estimate * standardized(truth[EDGE - lag : -EDGE - lag]))
    return by_lag.max() / len(truths), 1000 * by_lag.argmax() / SIGNAL.sfreq


def standardized(columns):
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def butterworth_power(eeg, order, window_s):
    squared = ButterworthPower(SIGNAL, BAND_HZ, order).process(eeg)
    window = np.ones(SIGNAL.n_samples(window_s))
    return np.column_stack([np.convolve(column, window)[: len(eeg)] for column in squared.T])


def compare_filters():
    folder = harness.data_folder() / "eegmmidb"
    runs = [read_recording(path).volts(SIGNAL.channels) for path in sorted(folder.glob("*R02.edf"))]
    truths = [zero_phase_envelope(eeg) for eeg in runs]
    butterworth = {
        (order, window_s): score([butterworth_power(eeg, order, window_s) for eeg in runs], truths)
        for order, window_s in itertools.product((1, 2, 3, 4), (0.05, 0.1, 0.15, 0.2, 0.3))
    }
    for order in (1, 2, 3, 4):
        (r, ms), window_s = max((s, w) for (o, w), s in butterworth.items() if o == order)
        harness.show(
            f"Butterworth order {order}, mean of {window_s} s", f"r {r:.3f} at {ms:.0f} ms"
        )
    cfir = []
    for delay_s in (0, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25):
        cfir.append(score([CfirPower(SIGNAL, BAND_HZ, delay_s).process(x) for x in runs], truths))
        stated_ms = 1000 * CfirPower(SIGNAL, BAND_HZ, delay_s).output.delay_s
        what = f"cFIR, delay_s = {delay_s} (states {stated_ms:.0f} ms)"
        harness.show(what, "r {:.3f} at {:.0f} ms".format(*cfir[-1]))
    best_r, best_ms = max(butterworth.values())
    matching_ms = min((ms for r, ms in cfir if r >= best_r), default=np.inf)
    harness.show(
        f"cFIR reaches Butterworth's best, r {best_r:.3f} at {best_ms:.0f} ms, at",
        f"{matching_ms:.0f} ms",
        f"{best_ms / 2:.0f} ms or less",
        matching_ms <= best_ms / 2,
    )


def time_blocks():
    signal = Signal(500.0, SIGNAL.channels)
    block = np.random.default_rng(0).normal(scale=1e-5, size=(10, 3))
    cfir = BandPower(signal, "x", band_hz=BAND_HZ, window_s=0, cfir_delay_s=0.1)
    theta_alpha = ThetaAlpha(signal, theta_hz=(4, 7), alpha_hz=(8, 13), window_s=3)
    controller = Controller(FeedbackSettings(), (), signal.sfreq, ["theta_alpha"])
    for what, step in {
        "theta/alpha": lambda: theta_alpha.process(block),
        "a cFIR band": lambda: cfir.process(block),
        "the controller": lambda: controller.update({"theta_alpha": 1.0}, 10, True),
    }.items():
        step()
        start = time.process_time()
        for _ in range(10_000):
            step()
        harness.show(f"20 ms at 500 Hz, {what}", f"{(time.process_time() - start) * 100:.1f} µs")


if __name__ == "__main__":
    compare_filters()
    time_blocks()
