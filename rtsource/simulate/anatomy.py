"""Where the simulated participant's activity lies, and how it reaches the electrodes.

No seed changes any of this, so a model trained on one run fits every other.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex
from rtsource.head.electrodes import standard_positions
from rtsource.head.model import Head

State: TypeAlias = Literal["eyes_open", "relaxed", "drowsy"]
STATES: tuple[State, ...] = get_args(State)


@dataclass(frozen=True)
class RhythmSource:
    """A patch of cortex that carries one rhythm.

    Attributes
    ----------
    rhythm
        The name by which it is regulated.
    centre_mm
        MNI coordinates.
    peak_hz, width_hz
        The centre and standard deviation of its spectral peak.
    moment_nam
        Its typical root-mean-square moment in each of :data:`STATES`, in nA·m.
    coupling
        The change of its log amplitude for one standard deviation of amygdala activity.
    """

    name: str
    rhythm: str
    centre_mm: tuple[float, float, float]
    peak_hz: float
    width_hz: float
    moment_nam: tuple[float, float, float]
    coupling: float = 0.0


SOURCES = (
    RhythmSource(
        name="left occipital alpha",
        rhythm="alpha",
        centre_mm=(-20, -95, 8),
        peak_hz=10.0,
        width_hz=0.6,
        moment_nam=(28, 84, 22),
    ),
    RhythmSource(
        name="right occipital alpha",
        rhythm="alpha",
        centre_mm=(22, -93, 10),
        peak_hz=10.2,
        width_hz=0.6,
        moment_nam=(28, 90, 22),
    ),
    RhythmSource(
        name="midline parietal alpha",
        rhythm="alpha",
        centre_mm=(4, -78, 42),
        peak_hz=9.6,
        width_hz=0.7,
        moment_nam=(17, 50, 17),
    ),
    RhythmSource(
        name="left sensorimotor rhythm",
        rhythm="smr",
        centre_mm=(-42, -22, 58),
        peak_hz=13.0,
        width_hz=0.9,
        moment_nam=(22, 17, 8),
    ),
    RhythmSource(
        name="right sensorimotor rhythm",
        rhythm="smr",
        centre_mm=(42, -22, 58),
        peak_hz=13.0,
        width_hz=0.9,
        moment_nam=(22, 17, 8),
    ),
    RhythmSource(
        name="left frontal beta",
        rhythm="beta",
        centre_mm=(-38, 28, 38),
        peak_hz=20.0,
        width_hz=3.5,
        moment_nam=(20, 10, 7),
    ),
    RhythmSource(
        name="right frontal beta",
        rhythm="beta",
        centre_mm=(38, 28, 38),
        peak_hz=20.0,
        width_hz=3.5,
        moment_nam=(20, 10, 7),
    ),
    RhythmSource(
        name="frontal midline theta",
        rhythm="theta",
        centre_mm=(0, 28, 52),
        peak_hz=6.0,
        width_hz=0.7,
        moment_nam=(20, 25, 56),
    ),
    RhythmSource(
        name="occipital theta",
        rhythm="theta",
        centre_mm=(0, -92, 18),
        peak_hz=5.5,
        width_hz=0.8,
        moment_nam=(17, 20, 48),
    ),
    RhythmSource(
        name="central delta",
        rhythm="delta",
        centre_mm=(0, -8, 68),
        peak_hz=2.5,
        width_hz=0.7,
        moment_nam=(8, 14, 50),
    ),
    RhythmSource(
        name="left parietal theta",
        rhythm="theta",
        centre_mm=(-40, -68, 46),
        peak_hz=5.8,
        width_hz=1.0,
        moment_nam=(28, 28, 28),
        coupling=0.45,
    ),
    RhythmSource(
        name="left parietal alpha",
        rhythm="alpha",
        centre_mm=(-40, -68, 46),
        peak_hz=10.5,
        width_hz=1.0,
        moment_nam=(22, 22, 22),
        coupling=-0.35,
    ),
    RhythmSource(
        name="left parietal beta",
        rhythm="beta",
        centre_mm=(-40, -68, 46),
        peak_hz=19.0,
        width_hz=3.0,
        moment_nam=(17, 17, 17),
        coupling=0.45,
    ),
)

_BRAIN_CENTRE_MM = np.array([0.0, -18.0, 8.0])
_PATCH_WIDTH_MM = 10.0
_N_BACKGROUND_PATCHES = 256
_BACKGROUND_MOMENT_AM = 13e-9
_BACKGROUND_STATE_SPREAD = 0.5
_ANATOMY_SEED = 2014
_EYES_M = np.array([[-0.03, 0.1, 0.0], [0.03, 0.1, 0.0]])
_BLINK_REACH_M = 0.035


def source_patches(cortex: Cortex) -> Floats:
    """Return each cortical point's share of each of :data:`SOURCES`, one source to a column."""
    centres = np.array([source.centre_mm for source in SOURCES], dtype=float)
    return _patches(cortex, centres, centres - _BRAIN_CENTRE_MM)


def background_mixing(head: Head) -> Floats:
    """Return, for each state, the matrix that gives unit noises the background's covariance.

    The background is the sum of patches all over the cortex, whose strengths differ by state.
    """
    rng = np.random.default_rng(_ANATOMY_SEED)
    centres = rng.choice(head.cortex.positions_mm, _N_BACKGROUND_PATCHES, replace=False)
    directions = _unit(centres - _BRAIN_CENTRE_MM) + 0.5 * rng.standard_normal(centres.shape)
    fields = head.normal_lead_field @ _patches(head.cortex, centres, directions)
    strengths = rng.lognormal(0.0, _BACKGROUND_STATE_SPREAD, (len(STATES), 1, len(centres)))
    vectors, sizes, _ = np.linalg.svd(
        _BACKGROUND_MOMENT_AM * strengths * fields, full_matrices=False
    )
    # Symmetric roots are alike from state to state, so fading between them loses no power.
    return vectors * sizes[:, np.newaxis] @ vectors.transpose(0, 2, 1)


def blink_field(channels: tuple[str, ...]) -> Floats:
    """Return a blink's size at each channel, relative to that at Fp1."""
    positions = standard_positions()
    electrodes = np.array([positions[name] for name in ("Fp1", *channels)])
    distances = np.linalg.norm(electrodes[:, np.newaxis] - _EYES_M, axis=2)
    field = np.exp(-distances / _BLINK_REACH_M).sum(axis=1)
    return field[1:] / field[0]


def _patches(cortex: Cortex, centres_mm: Floats, directions: Floats) -> Floats:
    """Return a Gaussian patch about each centre, ``(n_points, n_patches)``. Each sums to 1."""
    # Only cortex that faces the patch's direction is active, or a fold's two walls would cancel.
    points = cortex.positions_mm
    squared = (points**2).sum(axis=1)[:, np.newaxis] - 2 * points @ centres_mm.T
    squared += (centres_mm**2).sum(axis=1)
    facing = np.maximum(cortex.normals @ _unit(directions).T, 0.0)
    weights = np.exp(-0.5 * squared / _PATCH_WIDTH_MM**2) * facing
    return weights / weights.sum(axis=0)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
