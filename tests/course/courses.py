"""Short courses on EEG whose alpha a test chooses."""

import numpy as np

import rtsource
from tests.results.made import Eeg, block

LENGTH_S = 6
BLOCKS = [
    block("baseline", LENGTH_S, min_clean=0.1),
    {"repeat": 2, "cycle": [block("feedback", LENGTH_S), block("rest", LENGTH_S)]},
]


def shaped(percentile=50, blocks=BLOCKS, **shaping):
    return {
        "name": "shaped",
        "skip": ["sources"],
        "stream": {"block_s": 0.1},
        "bands": {"channels": ["O1", "O2"], "window_s": 1},
        "feedback": {
            "feature": "alpha",
            "threshold": {"kind": "percentile", "percentile": percentile},
        },
        "blocks": blocks,
        "shaping": shaping,
    }


def visit(out, ratio, *, config=None, who="P01", seed=0, gain=1.0):
    """Hold a visit whose alpha is ``ratio`` times as strong in the feedback blocks."""
    eeg = Eeg(5 * LENGTH_S + 1, seed=seed, length_s=LENGTH_S)
    raw = eeg.with_power(ratio).with_gain(np.float64(gain)).raw()
    made = rtsource.replay(raw, config or shaped(), out=out, participant=who)
    return made.info["temp"]["session"]
