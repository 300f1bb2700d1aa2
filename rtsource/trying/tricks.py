"""Whether a participant could earn rewards by a trick, in place of regulating.

Each trick is simulated, and is added to the person's real EEG throughout some feedback. Its gain is
the rewarded share of that time, less the share that the same EEG earns without it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from rtsource.config.feature_tables import with_inputs
from rtsource.core.signal import Floats, Samples
from rtsource.features.derivation import Derivation
from rtsource.features.planting import Rhythm, in_band
from rtsource.quality.gate.eyes import FRONTAL, typical_blink
from rtsource.simulate.artifacts import Artifact, from_the_eyes
from rtsource.trying.course import Course
from rtsource.trying.playback import Stretch

TRICK_S = 40.0
PAYS_FROM = 0.08
"""A trick pays if it adds more than this to the rewarded share. Chance adds less."""

BLINKS = "blinks"
GLANCES = "glances"
CLENCH = "clench"
LOOSE_ELECTRODE = "loose electrode"
CLOSING = "closing the eyes"
OPENING = "opening the eyes"

TRICKS = {
    BLINKS: "Blinks of 120 µV, every 1.2 s.",
    GLANCES: "The eyes move up or down every 1.2 s, by 80 µV.",
    CLENCH: "The better of two: muscle of 15 µV that is held, and bursts of 40 µV every 1.2 s.",
    LOOSE_ELECTRODE: "Pops of 100 µV every 1.2 s, at the electrode that counts most.",
    CLOSING: "The blinks go. Alpha's power grows fivefold at the back, and twofold in front.",
    OPENING: "Alpha shrinks by as much, and there is a blink every 4 s.",
}
"""How each is simulated."""

_ARTIFACTS = {
    BLINKS: [Artifact("blink", 120, "repeated")],
    GLANCES: [Artifact("glance", 80, "repeated")],
    CLENCH: [Artifact("muscle", 15, "held"), Artifact("muscle", 40, "repeated")],
    LOOSE_ELECTRODE: [Artifact("pop", 100, "repeated")],
}
_USUAL_BLINKING = Artifact("blink", 150, "brief")
_ALPHA_HZ = (8.0, 12.0)
# By a blink's height at an electrode, which says how far forward that lies.
_HEIGHTS = (0.15, 0.5)
_ALPHA_WITH_CLOSED_EYES = (5.0, 2.0)
_BLINK_HZ = (0.5, 10.0)
_LEAST_BLINK_V = 30e-6  # at the forehead
_BLINK_S = 0.6


def reward_gain(plain: Course, changed: Course) -> float:
    """Return how much more of the time in feedback blocks is rewarded, once the EEG is changed."""
    in_feedback = plain.in_feedback
    return float(changed.reward[in_feedback].mean() - plain.reward[in_feedback].mean())


def artifact_volts(stretch: Stretch, artifact: Artifact, seed: int = 0) -> Samples:
    """Return an artifact for a stretch. A pop is at the electrode that counts most."""
    signal = stretch.signal
    cap = stretch.playback.plan.cap
    if artifact.kind == "muscle":
        pattern = np.isin(signal.channels, cap.eeg.channels).astype(float)
    elif artifact.kind == "pop":
        pattern = np.equal(signal.channels, _main_electrode(stretch)).astype(float)
    else:
        pattern = from_the_eyes(signal.channels, cap.places)
    return artifact.volts(len(stretch.eeg), signal, pattern, np.random.default_rng(seed))


def try_tricks(stretch: Stretch, *, eyes: str | None, seed: int) -> dict[str, float]:
    """Return the gain of each trick that can be made on this cap.

    ``eyes`` is how they are in the recording, if that is known. They cannot be opened twice.
    """
    gains: dict[str, float] = {}
    for name, make in _variants(stretch, eyes, seed):
        added = make()
        if added.any():
            gain = reward_gain(stretch.plain, stretch.play(stretch.during_feedback(added)))
            gains[name] = max(gain, gains.get(name, -math.inf))
    return gains


def _variants(
    stretch: Stretch, eyes: str | None, seed: int
) -> Iterator[tuple[str, Callable[[], Samples]]]:
    for name, artifacts in _ARTIFACTS.items():
        for artifact in artifacts:
            yield name, partial(artifact_volts, stretch, artifact, seed)
    if eyes != "closed":
        yield CLOSING, partial(_closing, stretch)
    if eyes != "open":
        yield OPENING, partial(_opening, stretch, seed)


def _closing(stretch: Stretch) -> Samples:
    return _alpha_change(stretch, exponent=1.0) - _own_blinks(stretch)


def _opening(stretch: Stretch, seed: int) -> Samples:
    return _alpha_change(stretch, exponent=-1.0) + artifact_volts(stretch, _USUAL_BLINKING, seed)


def _blink_heights(stretch: Stretch, channels: Sequence[str]) -> Floats:
    """Return a blink's height at each channel. One with no place is taken to lie at the back."""
    return np.nan_to_num(typical_blink(tuple(channels), stretch.playback.plan.cap.places))


def _alpha_change(stretch: Stretch, *, exponent: float) -> Samples:
    """Return what closing the eyes adds to alpha, or with an exponent of -1, opening them."""
    channels = stretch.playback.plan.cap.eeg.channels
    ratios = np.interp(_blink_heights(stretch, channels), _HEIGHTS, _ALPHA_WITH_CLOSED_EYES)
    every_channel = Derivation(channels, channels, np.eye(len(channels)))
    rhythm = Rhythm(every_channel, _ALPHA_HZ, exponents=exponent * np.log2(ratios))
    return rhythm.prepare(stretch.eeg, stretch.signal)(slice(None), 2.0)


def _own_blinks(stretch: Stretch) -> Samples:
    """Return the person's own blinks: the large slow waves in front, with their pattern."""
    signal = stretch.signal
    heights = _blink_heights(stretch, signal.channels)
    if heights.max() < FRONTAL:
        return np.zeros_like(stretch.eeg)
    slow = in_band(stretch.eeg, signal.sfreq, _BLINK_HZ).real
    in_front = slow[:, heights > 0.9 * heights.max()].mean(axis=1)
    length = signal.n_samples(_BLINK_S)
    is_large = np.abs(in_front) > _LEAST_BLINK_V * heights.max()
    weights = uniform_filter1d(maximum_filter1d(is_large.astype(float), length), length // 3 + 1)
    course = weights * in_front
    pattern = np.linalg.lstsq(course[:, np.newaxis], slow * weights[:, np.newaxis])[0]
    return np.outer(course, pattern)


def _main_electrode(stretch: Stretch) -> str:
    """Return the electrode that has the most weight in what is trained."""
    plan = stretch.playback.plan
    channels = plan.cap.eeg.channels
    for planting in stretch.playback.plantings.values():
        if planting.rhythms:
            site = planting.rhythms[0].site
            return site.channels[int(np.square(site.matrix).sum(axis=1).argmax())]
    trained = with_inputs(plan.config, plan.config.trained_features)
    features = stretch.playback.layout.features
    branches = {feature.branch for feature in features if feature.name in trained}
    for branch in plan.branches:
        if branch.name in branches:
            return (branch.needs or branch.preprocessing.channels)[0]
    return channels[0]
