"""Taking slow drift out of a finger-print's features, in training and live.

The BOLD signal that a print is fitted to has lost whatever is slower than 128 s. Slower changes in
the EEG, as from drowsiness or drying gel, were never tested against anything. They must not reach
the prediction, where they would pass for regulation: a block that always follows its baseline
would always differ from it in the same direction.
"""

from collections import deque

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.stockwell import FRAME_HZ
from rtsource.methods.efp.maths.target import HIGHPASS_PERIOD_S, nuisance_basis

GRACE_S = 30.0
"""For this long, a change does not count towards the usual level at all."""

_GRACE_FRAMES = round(GRACE_S * FRAME_HZ)
_WINDOW_FRAMES = round(HIGHPASS_PERIOD_S * FRAME_HZ)


def without_drift(centred: Floats) -> Floats:
    """Return a whole run's features, ``(n_frames, ...)``, high-passed just as its target is."""
    basis = nuisance_basis(np.arange(len(centred)), 1 / FRAME_HZ)
    flat = centred.reshape(len(centred), -1)
    return (flat - basis @ (basis.T @ flat)).reshape(centred.shape)


class UsualLevel:
    """The causal counterpart of :func:`without_drift`: the level to subtract from each feature.

    It is the mean over 128 s that end 30 s ago. A steady drift then leaves only a constant, which
    a protocol's baseline takes out. A step is kept whole for 30 s, three quarters of it are left
    after a minute, and nothing after 158 s. A causal high-pass at 128 s would leave a twentieth
    after that minute, and so take away the success of a block while it lasts.

    Until there is that much past, the mean is of all that is older than 30 s, or else of the first
    30 s.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        # The running total after each frame. A mean is the difference of two of them.
        self._totals = deque([np.zeros(shape)], maxlen=_WINDOW_FRAMES + _GRACE_FRAMES + 1)

    def add(self, features: Floats) -> None:
        """Take in a frame, unless some of its features are unknown."""
        if np.isfinite(features).all():
            self._totals.append(self._totals[-1] + features)

    def mean(self) -> Floats:
        """Return each feature's usual level; 0 before the first frame."""
        n_frames = len(self._totals) - 1
        n_used = max(n_frames - _GRACE_FRAMES, min(n_frames, _GRACE_FRAMES))
        return (self._totals[n_used] - self._totals[0]) / max(n_used, 1)
