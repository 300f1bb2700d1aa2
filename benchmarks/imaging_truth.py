"""The hard case for source imaging: a head that the solver does not know, and real EEG as noise."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
from harness import data_folder
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

from rtsource.head.cortex import template_cortex
from rtsource.head.electrodes import template_electrodes
from rtsource.head.model import Head, make_head
from rtsource.store.opening import read_recording
from scripts.bem import bem_lead_field, coarse_layers, solve_bem

PEOPLE = ("S001", "S002", "S003", "S015")
TRUE_CONDUCTIVITIES = (0.33, 0.0165, 0.33)  # brain to skull 20:1; the template assumes 50:1
CAP_TILT_DEG = 3.0
ELECTRODE_JITTER_MM = 3.0
OFF_GRID_MM = 2.0
NORMAL_JITTER = 0.15
OWN_NOISE = 0.1  # of an interpolated electrode, relative to the EEG's amplitude

mne.set_log_level("error")


def mismatched_head(channels, positions=None, seed=0):
    """Return a head with another skull, a shifted cap and sources off the template's grid.

    Source i lies 2 mm from the template's source i. The forward model is MNE's own, on a coarser
    mesh, so it shares no numbers with the template's. It takes a few seconds.
    """
    rng = np.random.default_rng(seed)
    cortex = template_cortex()
    electrodes = template_electrodes(channels, positions)
    tilt = Rotation.from_rotvec(CAP_TILT_DEG * _unit(rng.normal(size=3)), degrees=True)
    centre = cortex.positions_mm.mean(axis=0)
    electrodes = centre + tilt.apply(electrodes - centre)
    electrodes += rng.normal(scale=ELECTRODE_JITTER_MM, size=electrodes.shape)
    along = _unit(np.cross(cortex.normals, rng.normal(size=cortex.normals.shape)))
    moved = replace(
        cortex,
        positions_mm=cortex.positions_mm + OFF_GRID_MM * along,
        normals=_unit(cortex.normals + rng.normal(scale=NORMAL_JITTER, size=along.shape)),
    )
    return Head(tuple(channels), moved, bem_lead_field(_true_bem(), electrodes, moved.positions_mm))


class RestingNoise:
    """Eyes-open EEG of four people (PhysioNet's EEG Motor Movement/Imagery), on any cap.

    It is high-passed at 1 Hz, holds nothing above 80 Hz, and is average-referenced. Electrodes
    that the recordings lack are interpolated through the head model, and get a little white noise.
    """

    def __init__(self, channels, sfreq, positions=None):
        self._people = []
        for person in PEOPLE:
            recording = read_recording(data_folder() / "eegmmidb" / f"{person}R01.edf")
            # Each run ends in a stretch of zeros.
            volts = recording.crop(0, 59).volts()
            volts = mne.filter.filter_data(volts.T.copy(), recording.sfreq, 1.0, None).T
            volts = _move_to_cap(volts, recording.signal.channels, channels, positions)
            volts = resample_poly(volts, round(sfreq), round(recording.sfreq), axis=0)
            self._people.append(volts - volts.mean(axis=1, keepdims=True))

    def draw(self, n_samples, rng):
        """Return ``(n_samples, n_channels)`` volts, from a random person and moment."""
        volts = self._people[rng.integers(len(self._people))]
        start = rng.integers(len(volts) - n_samples)
        return volts[start : start + n_samples].copy()


def add_noise(signal, noise, snr_db):
    """Return the average-referenced sum, with the noise scaled to a ratio of powers."""
    signal, noise = (x - x.mean(axis=1, keepdims=True) for x in (signal, noise))
    return signal + noise * np.linalg.norm(signal) / np.linalg.norm(noise) / 10 ** (snr_db / 20)


def mne_forward(head, sfreq):
    """Return MNE's Info, with an average reference, and a free Forward with the head's gains."""
    cortex = head.cortex
    info = mne.create_info(list(head.channels), sfreq, "eeg")
    # MNE needs positions to build the structure, whose gains are then replaced.
    places = 0.2 * _unit(np.random.default_rng(0).normal(size=(len(head.channels), 3)))
    places = dict(zip(head.channels, places, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    points = {"rr": 1e-3 * cortex.positions_mm, "nn": np.array(cortex.normals)}
    sphere = mne.make_sphere_model((0.0, 0.0, 0.0), 0.2)
    forward = mne.make_forward_solution(
        info, None, mne.setup_volume_source_space(pos=points), sphere
    )
    forward["sol"]["data"] = head.lead_field.reshape(len(head.channels), -1).copy()
    forward["_orig_sol"] = forward["sol"]["data"].copy()
    evoked = mne.EvokedArray(np.zeros((len(head.channels), 1)), info)
    return evoked.set_eeg_reference(projection=True).info, forward


@cache
def _true_bem():
    return solve_bem(coarse_layers(), TRUE_CONDUCTIVITIES)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _move_to_cap(volts, recorded, channels, positions):
    if positions is None and set(channels) <= set(recorded):
        return volts[:, [recorded.index(name) for name in channels]]
    source = make_head(recorded).normal_lead_field
    source = source - source.mean(axis=0)
    products = source @ source.T
    products += 1e-5 * np.trace(products) * np.eye(len(products))
    target = make_head(channels, positions).normal_lead_field
    moved = volts @ np.linalg.solve(products, source @ target.T)
    return moved + np.random.default_rng(0).normal(scale=OWN_NOISE * moved.std(), size=moved.shape)
