"""The weights of the fading mean, and how late they make it.

All times are multiples of its ``smoothing_s``. They stand apart from the mean itself, so that a
config can be described without loading the compiler.
"""

SHARES = (0.44, 0.56)
"""The share of the weight that the quick part and the slow part have."""

TIME_CONSTANTS = (0.11, 1.3)
"""Those of the quick part and the slow part."""

HALF_WAY = 0.26
"""By then the mean has made half of a step."""

_MEAN_AGE = sum(share * time for share, time in zip(SHARES, TIME_CONSTANTS, strict=True))

TAIL = _MEAN_AGE - HALF_WAY
"""By this much the mean's data are older, on average, than its half way suggests."""
