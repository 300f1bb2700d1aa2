"""The paper's first experiment, simulated: eyes open and closed in turn, inside a scanner."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import gamma

from rtsource.methods.efp.training.scans import Scan
from rtsource.simulate.anatomy import STATES
from rtsource.simulate.files import as_recording
from rtsource.simulate.participant import ParticipantSettings
from rtsource.simulate.run import TR_S, simulate_run
from tests.methods.efp.planted import slow_noise

CAP = ("Fp1", "Fz", "C3", "C4", "P3", "P4", "O1", "Oz", "O2")
SFREQ = 128.0


def eyes_experiment(seed, duration_s):
    """Return scans of the visual cortex, which is active with open eyes, and of the amygdala."""
    settings = ParticipantSettings(
        channels=CAP, sfreq=SFREQ, seed=seed, states=("eyes_open", "relaxed")
    )
    run = simulate_run(settings, duration_s)
    seeing = run.activity.state == STATES.index("eyes_open")
    response = gamma.pdf(np.arange(0, 20, 1 / SFREQ), 6)
    visual = fftconvolve(seeing, response)[: len(seeing) : round(TR_S * SFREQ)]
    noise = slow_noise(np.random.default_rng(seed), len(visual), 1.0)
    eeg = as_recording(run)
    return Scan(eeg, visual / visual.std() + 0.6 * noise), Scan(eeg, run.bold)
