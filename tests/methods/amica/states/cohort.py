"""A simulated cohort whose states differ by one dipole each."""

import numpy as np
from scipy.signal import lfilter

from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.head.model import make_conductor
from rtsource.io.recording import Recording
from tests.planted import CAP_32

SFREQ = 100
TRIAL_S = 25
PLANTED_MM = {"calm": (-38, -22, 54), "$fear$": (28, -84, 12), "=joy": (8, 40, 30)}
SHARED_MM = [(-50, -40, 5), (40, -20, 50), (-10, -70, 40)]


def simulate(seed):
    """Return two trials of each state, in an order of their own, and where their dipoles were."""
    rng = np.random.default_rng(seed)
    places = np.array([*PLANTED_MM.values(), *SHARED_MM]) + rng.normal(0, 1, (6, 3))
    places[3:] += rng.normal(0, 4, (3, 3))
    moments = 1e-8 * (places / np.linalg.norm(places, axis=1)[:, None] + rng.normal(0, 0.3, (6, 3)))
    maps = np.einsum("csx,sx->sc", make_conductor(CAP_32).lead_field(places), moments)
    order = np.tile(rng.permutation(3), 2)
    states = np.repeat(order, TRIAL_S * SFREQ)
    sources = lfilter([1], [1, -0.3], rng.laplace(size=(len(states), 6)), axis=0)
    sources[:, :3] *= states[:, None] == np.arange(3)
    volts = sources @ maps + 5e-8 * rng.normal(size=(len(states), len(CAP_32)))
    names = list(PLANTED_MM)
    markers = [Marker(i * TRIAL_S, names[state], TRIAL_S) for i, state in enumerate(order)]
    recording = Recording.from_volts(Signal(SFREQ, CAP_32), volts, markers=markers, simulated=True)
    return recording, dict(zip(names, places, strict=False))
