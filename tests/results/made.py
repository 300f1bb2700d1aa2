"""Sessions made from simulated EEG in which the truth is known."""

import mne
import numpy as np
from scipy.signal import butter, lfilter, sosfiltfilt

import rtsource
from rtsource.reporting import report_of
from rtsource.results.evidence.session import assess_session
from rtsource.results.trace import read_trace
from rtsource.store.reader import read_session

SFREQ = 100
CHANNELS = ["Fp1", "Fp2", "C3", "C4", "Pz", "O1", "O2"]
BACK = [4, 5, 6]


def block(kind, duration_s, **keys):
    return {"kind": kind, "duration_s": duration_s, **keys}


def cycles(n_cycles=4, length_s=10, **keys):
    both = [block("feedback", length_s, **keys), block("rest", length_s)]
    return [block("baseline", length_s, min_clean=0.1), {"repeat": n_cycles, "cycle": both}]


def protocol(blocks=None, channels=("O1", "O2"), **feedback):
    return {
        "skip": ["sources"],
        "stream": {"block_s": 0.1},
        "bands": {"channels": channels, "window_s": 1},
        "feedback": {"feature": "alpha", **feedback},
        "blocks": cycles() if blocks is None else blocks,
    }


class Eeg:
    """Background with a falling spectrum, and alpha. ``marks`` is 1 where feedback is due."""

    def __init__(self, duration_s=91, seed=0, length_s=10):
        self._generator = np.random.default_rng(seed)
        self.times_s = np.arange(round(duration_s * SFREQ)) / SFREQ
        self.marks = self.times_s // length_s % 2
        self.microvolts = lfilter([4], [1, -0.7], self._noise())
        self.microvolts[BACK] += 15 * self.band(9, 12, self._noise())[BACK]

    def _noise(self):
        return self._generator.normal(size=(len(CHANNELS), len(self.times_s)))

    def band(self, low_hz, high_hz, of):
        return sosfiltfilt(butter(4, (low_hz, high_hz), "bandpass", fs=SFREQ, output="sos"), of)

    def with_power(self, ratio, band_hz=(7.5, 13.5), rows=slice(5, 7), marks=None):
        gains = np.sqrt(ratio) ** (self.marks if marks is None else marks)
        self.microvolts[rows] += (gains - 1) * self.band(*band_hz, self.microvolts[rows])
        return self

    def with_gain(self, gains):
        self.microvolts *= gains
        return self

    def with_muscle(self, size_uv):
        self.microvolts += size_uv * self.marks * self.band(15, 48, self._noise())
        return self

    def with_blinks(self, where=None):
        for onset_s in np.arange(1.3, self.times_s[-1] - 1, 3.3):
            if where is None or where[round(onset_s * SFREQ)]:
                self.microvolts[:2] += 150 * np.exp(-(((self.times_s - onset_s) / 0.07) ** 2))
        return self

    def raw(self):
        info = mne.create_info(CHANNELS, SFREQ, "eeg")
        return mne.io.RawArray(1e-6 * self.microvolts, info, verbose="error")

    def held(self, out, config=None, participant="", raw=None):
        made = rtsource.replay(
            raw or self.raw(), config or protocol(), out=out, participant=participant
        )
        return made.info["temp"]["session"]


def regulations(folder):
    session = read_session(folder)
    return assess_session(session, read_trace(session), {})


def evidence(folder):
    return regulations(folder)[0].evidence


def page_of(*paths, **keywords):
    page = report_of(*paths, **keywords)
    return page.results, page.html()
