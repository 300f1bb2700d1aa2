"""The finger-print on signals planted in six minutes of each person's real EEG, beside baselines.

python benchmarks/efp_people.py [--tuning]

The BOLD is synthetic. Each law is planted at each electrode, with noise that caps r at 0.70.
"""

import logging
import sys
import time

import harness
import numpy as np
import people
from scipy.signal import hilbert

sys.path.insert(0, str(harness.ROOT))

from rtsource.datasets.planted import ALPHA, LAW, NOISE, THETA, band_pass, planted_bold, slow_noise
from rtsource.methods.efp.maths.priors import canonical_response
from rtsource.methods.efp.training.scans import Scan
from rtsource.store.opening import read_recording
from tests.methods.efp.planted import train

ELECTRODES = ("P3", "Fz", "C4")


def lagged(eeg, volts, electrode, times_s):
    law = [(electrode, *part) for _, *part in LAW]
    return planted_bold(eeg.signal, volts, law, times_s)


def canonical(eeg, volts, electrode, times_s):
    """Theta over alpha behind the canonical response, for which a baseline is the true model."""
    series = volts[:, eeg.signal.channels.index(electrode)]
    theta, alpha = (np.abs(hilbert(band_pass(series, band, eeg.sfreq))) for band in (THETA, ALPHA))
    ratio = np.log(theta / alpha)
    bold = np.convolve(ratio - ratio.mean(), canonical_response(1 / eeg.sfreq))
    return bold[np.rint(times_s * eeg.sfreq).astype(int)]


def planted_scans(recordings, law, electrode, rng):
    for eeg in recordings:
        volts = eeg.volts()
        times_s = np.arange(0, eeg.duration_s - 1, 2.0)
        bold = law(eeg, volts - volts.mean(axis=1, keepdims=True), electrode, times_s)
        bold = (bold - bold.mean()) / bold.std() + NOISE * slow_noise(rng, len(bold), 1.0)
        yield Scan(eeg, 1000 + bold, simulated=True)


def recordings_of(files):
    whole = (read_recording(harness.data_folder() / name) for name in files)
    return [eeg.crop(0, eeg.duration_s - 1.5) for eeg in whole]


def main():
    rng = np.random.default_rng(0)
    found = {}
    times = []
    for person, files in people.runs("motor").items():
        for law in (lagged, canonical):
            r = []
            for electrode in ELECTRODES:
                scans = [*planted_scans(recordings_of(files), law, electrode, rng)]
                began = time.time()
                scores = train(scans, validation={"repeats": 2}).manifest.scores
                times.append(time.time() - began)
                r.append([scores["r"], *(own["r"] for own in scores["baselines"].values())])
            own, *baselines = np.mean(r, axis=0)
            found.setdefault(law.__name__, {})[person] = own, max(baselines)
    for name, by_person in found.items():
        own, best = np.mean(list(by_person.values()), axis=0)
        leads = {person: a - b for person, (a, b) in by_person.items()}
        harness.show(f"{name}: mean r", f"{own:.3f}, best baseline {best:.3f}", "within 0.02")
        harness.show("  lead", people.spread(leads, scale=1, digits=2), "over -0.05")
    harness.show("One training, with 39 shifts", f"{np.median(times):.1f} s")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
