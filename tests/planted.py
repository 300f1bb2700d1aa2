"""EEG with sources planted at known places in the template head."""

from functools import cache

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.head.cortex import template_cortex
from rtsource.head.model import make_head
from rtsource.pipeline.branch import Cap

CAP_32 = tuple(
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "  # noqa: SIM905
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2".split()
)
LEFT_HAND_MM, RIGHT_HAND_MM, RIGHT_VISUAL_MM = (-38, -22, 56), (38, -22, 56), (30, -90, 5)


@cache
def head_32():
    return make_head(CAP_32)


def source_at(point_mm):
    return int(template_cortex().distances_mm(point_mm).argmin())


def miss_mm(found_mm, point_mm):
    """Return the distance from the source that was planted at ``point_mm``."""
    return np.linalg.norm(found_mm - template_cortex().positions_mm[source_at(point_mm)])


def sine(hz, duration_s, sfreq=100.0, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * sfreq)) / sfreq + phase)


def plant(courses, *, noise=1e-6, seed=0):
    """Return volts from a course for each MNI point, at 5 µV over the cap, and white noise."""
    fields = head_32().normal_lead_field[:, list(map(source_at, courses))]
    volts = np.transpose(list(courses.values())) @ (5e-6 * fields / fields.std(axis=0)).T
    return volts + np.random.default_rng(seed).normal(scale=noise, size=volts.shape)


def cap_of(channels=CAP_32, sfreq=100.0, positions=None):
    return Cap("the cap", Signal(sfreq, channels), (), positions, Preprocessing(channels=channels))
