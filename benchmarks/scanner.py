"""How well band powers come back from simulated scanner artifacts in real EEG, and at what cost."""

import sys
import time

import numpy as np
from harness import ROOT, data_folder, show
from scipy.signal import resample_poly

sys.path.insert(0, str(ROOT))

from rtsource.core.signal import Signal
from rtsource.quality.scanner.cleaner import ScannerCleaner, band_limit
from rtsource.quality.scanner.offline import remove_artifacts
from rtsource.quality.settings import ScannerSettings
from rtsource.store.opening import read_recording
from tests.methods.efp.scanner_room import in_scanner, power_errors

SFREQ = 1000
SCAN_FROM_S = 25
SETTLED_S = 85


def live(signal, scanned, times=None):
    stage = ScannerCleaner(signal)
    parts = []
    size = round(0.02 * signal.sfreq)
    for at_s in scanned.triggers_s:
        stage.mark("R128", -at_s)
    for start in range(0, len(scanned.volts), size):
        began = time.thread_time()
        parts.append(stage.process(scanned.volts[start : start + size]))
        if times is not None:
            times.append(1e3 * (time.thread_time() - began))
    return np.concatenate(parts)


def errors(cleaned, eeg, start_s, stop_s=-4):
    """Return the median and the worst channel's error, in the worst band."""
    part = slice(round(start_s * SFREQ), stop_s * SFREQ)
    by_band = np.abs(power_errors(cleaned[part, :-1], eeg[part], SFREQ))
    return np.median(by_band, axis=1).max(), by_band.max()


def scan(person, **room):
    recording = read_recording(data_folder() / "eegmat" / f"Subject0{person}_1.edf")
    eeg = resample_poly(recording.volts(), SFREQ, round(recording.sfreq))[: 165 * SFREQ]
    signal = Signal(SFREQ, (*recording.signal.channels, "ECG"))
    scanned = in_scanner(eeg, SFREQ, scan_s=(SCAN_FROM_S, None), seed=10 + person, **room)
    limited = band_limit(signal).process(scanned.volts)
    ecg = eeg.shape[1]
    offline = remove_artifacts(limited, SFREQ, scanned.triggers_s, ecg, ScannerSettings())[0]
    cleaned = live(signal, scanned)
    valid_from_s = (np.flatnonzero(np.isnan(cleaned[:, 0]))[-1] + 1) / SFREQ
    return {
        "offline": errors(offline, eeg, SCAN_FROM_S + 1),
        "live after a minute": errors(cleaned, eeg, SETTLED_S),
        "live in the first minute": errors(cleaned, eeg, valid_from_s, SETTLED_S),
    }


def accuracy():
    for pulse, uneven in ((2, False), (4, False), (2, True)):
        people = [scan(person, pulse=pulse, uneven=uneven) for person in range(4)]
        for what in people[0]:
            usual, worst = np.mean([person[what] for person in people], axis=0)
            name = f"Gradient 100, {'uneven ' * uneven}pulse {pulse}, {what}"
            show(f"{name}, median channel", f"{usual:.1%}", "10%", usual < 0.1)
            show(f"{name}, worst channel", f"{worst:.1%}", "10%", worst < 0.1)


def cost():
    signal = Signal(5000.0, (*map(str, range(63)), "ECG"))
    times = []
    eeg = np.random.default_rng(0).normal(0, 1e-5, (30 * 5000, 63))
    live(signal, in_scanner(eeg, 5000.0), times)
    settled = times[1000:]
    show(
        "A 20 ms block, 64 channels, 5 kHz",
        f"mean {np.mean(settled):.2f} ms, worst {max(settled):.1f} ms",
    )
    show("The block in which a scan's period is found", f"{max(times):.0f} ms")
    show("Added delay", f"{1e3 * ScannerCleaner(signal).output.delay_s:.0f} ms")


if __name__ == "__main__":
    accuracy()
    cost()
