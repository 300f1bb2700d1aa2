"""Simulated people in DEAP's layout, and tables of trials over the real recordings."""

import pickle

import numpy as np

from rtsource.io.tables import write_table
from rtsource.store.opening import read_recording
from tests.planted import head_32, source_at

SFREQ = 128
BASELINE_S = 3
VALENCE_MM, AROUSAL_MM = (-42, 30, 25), (45, -60, 40)
_N_BACKGROUND = 150


def band_noise(rng, n_series, n_samples, band_hz, slope=0.0):
    hz = np.fft.rfftfreq(n_samples, 1 / SFREQ)
    gain = ((band_hz[0] <= hz) & (hz <= band_hz[1])) / np.maximum(hz, 1) ** slope
    series = np.fft.irfft(np.fft.rfft(rng.normal(size=(n_series, n_samples))) * gain, n_samples)
    return series / series.std()


def simulate_person(seed, n_trials=40, duration_s=60, effect=2.0, head=None):
    """Return DEAP's two arrays.

    High valence multiplies the amplitude of alpha at one place by ``effect``, and high arousal that
    of beta at another. Dominance and liking change nothing. Every source also varies by trial.
    """
    rng, fields = np.random.default_rng(seed), (head or head_32()).normal_lead_field
    fields = fields - fields.mean(axis=0)
    n_samples = (BASELINE_S + duration_s) * SFREQ
    labels = np.column_stack([rng.permutation(np.linspace(1, 9, n_trials)) for _ in range(4)])
    background = fields[:, rng.choice(fields.shape[1], _N_BACKGROUND)]
    background *= 6 / np.sqrt((background**2).sum(axis=1).mean())
    planted = fields[:, [source_at(VALENCE_MM), source_at(AROUSAL_MM)]]
    planted *= 1.5 / planted.std(axis=0)
    data = rng.normal(size=(n_trials, 40, n_samples))
    for trial, ratings in zip(data, labels, strict=True):
        gains = rng.lognormal(0, 0.2, 2) * np.where(ratings[:2] > 5, effect, 1)
        rhythms = np.vstack([band_noise(rng, 1, n_samples, b) for b in ((8, 12), (16, 24))])
        mixing = np.linalg.qr((background * rng.lognormal(0, 0.2, _N_BACKGROUND)).T, "r").T
        trial[:32] += mixing @ band_noise(rng, 32, n_samples, (4, 45), 0.5)
        trial[:32] += planted * gains @ rhythms
        trial[:32] -= trial[:32].mean(axis=0)
        trial[32:] *= 1000
    return {"data": data, "labels": labels}


def write_dat(path, person):
    path.write_bytes(pickle.dumps(person, protocol=2))


def write_states(path, recordings, trial_s=4):
    """Cut each ``(file, subject, state)`` into trials, short of the zeros at its end."""
    rows = [
        (file, onset, trial_s, subject, state)
        for file, subject, state in recordings
        for onset in range(0, int(read_recording(file).duration_s) - trial_s, trial_s)
    ]
    write_table(path, ("eeg", "onset", "duration", "subject", "state"), rows)
    return path


def eyes(data, people=("S001", "S002", "S003", "S015")):
    runs = {"R01": "open", "R02": "closed"}
    return [(data / "eegmmidb" / f"{p}{r}.edf", p, s) for p in people for r, s in runs.items()]


def arithmetic(data, people=("Subject00", "Subject01", "Subject02", "Subject03")):
    runs = {"_1": "rest", "_2": "arithmetic"}
    return [(data / "eegmat" / f"{p}{r}.edf", p, s) for p in people for r, s in runs.items()]
