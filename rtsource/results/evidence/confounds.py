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
_LEAST_MUSCLE = 1.3
_LEAST_BLINKS = 2.5
_LEAST_ALPHA_WITH_BLINKS = 1.3
_LEAST_ALPHA_ALONE = 2.0

_HARDLY_ANY_BLINKS_PER_MIN = 2.0
_MOST_IN_FLANKS = 0.5  # of the change in the trained band, for that to stand alone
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
    if follows(signs.muscle, _LEAST_MUSCLE) and not stands_alone:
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


def _eyes_closed_on_one_side(signs: Signs, eyes_closed: bool) -> bool:
    """Closing the eyes raises alpha at the back of the head, and stops the blinks."""
    alpha = signs.back_alpha
    if alpha is None:
        return False
    if signs.blinks and follows(signs.blinks, _LEAST_BLINKS):
        go_opposite_ways = alpha.value * signs.blinks.value < 0
        if go_opposite_ways and follows(alpha, _LEAST_ALPHA_WITH_BLINKS):
            return True

    # If no blink shows the eyes to be open, a severalfold alpha is left to speak for itself.
    in_regulation, in_reference = signs.blinks_per_min or (0.0, 0.0)
    with_more_alpha = in_regulation if alpha.value > 0 else in_reference
    may_be_closed = with_more_alpha < _HARDLY_ANY_BLINKS_PER_MIN
    return may_be_closed and not eyes_closed and follows(alpha, _LEAST_ALPHA_ALONE)
