"""When another explanation than regulation is named.

A sign counts if it follows the blocks beyond chance, and by enough to matter. Muscle, blinks and a
change of gain all spread over many frequencies. So they cannot explain an effect that stands in the
trained band alone. Closing the eyes can, and so can data that are missing on one side.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.signs import Signs
from rtsource.results.trained import TrainedFeature

Confound: TypeAlias = Literal["eyes", "muscle", "broadband", "missing data"]
CONFOUNDS: Sequence[Confound] = ("eyes", "muscle", "broadband", "missing data")

# The least ratio between regulation and its reference, either way round, at which a sign counts.
LEAST_BROADBAND = 1.15
_LEAST_MUSCLE = 1.25
_LEAST_BLINKS = 2.5
_LEAST_ALPHA_WITH_BLINKS = 1.25
_LEAST_ALPHA_ALONE = 2.2

_HARDLY_ANY_BLINKS_PER_MIN = 2.0
_MOST_IN_FLANKS = 0.4  # of the change in the trained band, for that to stand alone
_MOST_BELOW_MUSCLE = 2 / 3  # of the change above 30 Hz, for that to be muscle
_LEAST_CLEAN_DIFFERENCE = 0.25


def name_confounds(
    signs: Signs, feature: TrainedFeature, *, is_significant: bool, eyes_closed: bool
) -> tuple[Confound, ...]:
    """Return what could explain an effect.

    ``is_significant`` is about the feature's own effect, and ``eyes_closed`` says whether the
    protocol asks for closed eyes.
    """
    is_in_band_alone = _is_in_band_alone(signs)
    stands_alone = is_significant and is_in_band_alone
    named: list[Confound] = []

    blinks_follow = follows(signs.blinks, _LEAST_BLINKS)
    if _eyes_closed_on_one_side(signs, eyes_closed) or (blinks_follow and not stands_alone):
        named.append("eyes")
    if _muscle_follows(signs) and not stands_alone:
        named.append("muscle")
    is_immune = is_significant and feature.ignores_gain
    if follows(signs.flanks, LEAST_BROADBAND) and not (is_in_band_alone or is_immune):
        named.append("broadband")
    if abs(signs.clean[0] - signs.clean[1]) >= _LEAST_CLEAN_DIFFERENCE:
        named.append("missing data")
    return tuple(named)


def follows(sign: Estimate | None, least_ratio: float) -> bool:
    """Return whether a sign differs beyond chance, and by at least this ratio."""
    return sign is not None and sign.is_significant and abs(sign.value) >= math.log(least_ratio)


def _is_in_band_alone(signs: Signs) -> bool:
    if signs.trained_band is None or signs.flanks is None or not signs.trained_band.value:
        return False
    return signs.flanks.value / signs.trained_band.value < _MOST_IN_FLANKS


def _muscle_follows(signs: Signs) -> bool:
    """Muscle changes the high frequencies much more than the low ones, and gain changes both."""
    if signs.muscle is None or not follows(signs.muscle, _LEAST_MUSCLE):
        return False
    below = signs.below_muscle.value if signs.below_muscle else 0.0
    return below / signs.muscle.value < _MOST_BELOW_MUSCLE


def _eyes_closed_on_one_side(signs: Signs, eyes_closed: bool) -> bool:
    """Closing the eyes raises alpha at the back of the head, and stops the blinks."""
    alpha = signs.back_alpha
    if alpha is None or not follows(alpha, _LEAST_ALPHA_WITH_BLINKS):
        return False
    if signs.blinks and follows(signs.blinks, _LEAST_BLINKS):
        return alpha.value * signs.blinks.value < 0

    with_more_alpha, with_less_alpha = signs.blinks_per_min or (0.0, 0.0)
    if alpha.value < 0:
        with_more_alpha, with_less_alpha = with_less_alpha, with_more_alpha
    if with_more_alpha >= _HARDLY_ANY_BLINKS_PER_MIN:
        return False
    if with_less_alpha >= max(_HARDLY_ANY_BLINKS_PER_MIN, _LEAST_BLINKS * with_more_alpha):
        return True
    # No blinks show the eyes to be open on either side, so alpha is left to speak for itself.
    return not eyes_closed and follows(alpha, _LEAST_ALPHA_ALONE)
