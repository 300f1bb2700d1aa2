"""Small recordings and protocols, on which the bench takes a fraction of a second."""

from functools import cache

import joblib
import pytest

import rtsource
from rtsource.config.load import load_config
from rtsource.interface.arguments import Reader
from rtsource.trying import findings, power
from rtsource.trying.playback import Playback

CAP = ("Fp1", "Fz", "Pz", "Oz")


@cache
def eeg(duration_s=80, state="relaxed", seed=0):
    return rtsource.simulate_raw(
        duration_s, channels=CAP, sfreq=100, states=[state], seed=seed, blinks_per_min=20
    )[0]


def protocol(*, window_s=1.0, feedback_s=60, eyes=None, **feedback):
    band = {"channels": ["Oz"], "band_hz": [7, 13], "filter": "butterworth", "window_s": window_s}
    blocks = [
        {"kind": "baseline", "duration_s": 20},
        {"kind": "feedback", "duration_s": feedback_s},
    ]
    return {
        "stream": {"block_s": 0.1},
        "bands": {"extra": {"own": band}},
        "feedback": {"feature": "own", "scale": "personal", "display": "gauge", **feedback},
        "blocks": [block | {"eyes": eyes} for block in blocks],
    }


def play(config, raw=None, **options):
    return Playback(Reader().one(raw or eeg()), load_config(config), {}, **options)


@pytest.fixture
def fewer_repeats(monkeypatch):
    """Have the bench plant few steps and draw few studies, in this process."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    monkeypatch.setattr(findings, "_STEPS_FOR_ALL", 1)
    monkeypatch.setattr(findings, "_STEPPING_FOR_ALL_S", 1)
    monkeypatch.setattr(findings, "_LEAST_STEPPING_S", 1)
    monkeypatch.setattr(findings, "_SESSIONS_FOR_ALL", 1)
    monkeypatch.setattr(power, "N_STUDIES", 200)
    monkeypatch.setattr(power, "N_STUDIES_ON_CURVE", 10)
