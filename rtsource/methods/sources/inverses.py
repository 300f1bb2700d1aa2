"""The offline inverse methods, by name."""

from typing import Any, Literal, TypeAlias

from rtsource.core.errors import ConfigError, suggest
from rtsource.head.model import Head
from rtsource.methods.sources.kalman.offline import KalmanSmoother
from rtsource.methods.sources.maths.inverse import InverseMethod
from rtsource.methods.sources.maths.loreta import Loreta
from rtsource.methods.sources.maths.msp import MultipleSparsePriors
from rtsource.methods.sources.maths.patches import DEPTH
from rtsource.methods.sources.maths.sflex import Sflex
from rtsource.methods.sources.maths.sparse_coding import DynamicSparseCoding
from rtsource.methods.sources.settings import SparseCodingSettings

METHODS = ("kalman", "dsc", "loreta", "msp", "sflex")

Use: TypeAlias = Literal["power", "ratio", "response"]
"""What the estimate is for: a map of power, a ratio or test of powers, or an evoked response."""

_KALMAN: dict[Use, dict[str, Any]] = {
    "power": {},
    # A ratio or a t-test cancels each source's scale, which is all that sharpening gains.
    "ratio": {"sharpen": 0},
    # A response is brief: whatever is fitted to its window would be the background's.
    "response": {"sharpen": 0, "weighting": "uniform", "dynamics": "band"},
}

# A lasting rhythm is spread over much cortex, in step. If deep fields are favoured, one of them
# stands in for much of that. A brief response is focal, and may well be deep.
_SFLEX_DEPTH: dict[Use, float] = {"power": 0.1, "ratio": DEPTH, "response": DEPTH}


def make_method(
    name: str,
    head: Head,
    sfreq: float,
    band_hz: tuple[float, float] | None = None,
    *,
    use: Use = "power",
    **own: Any,
) -> InverseMethod:
    """Prepare a method, for EEG at ``sfreq`` filtered to ``band_hz``.

    ``own`` has ``weighting``, ``dynamics`` and ``snr`` for ``kalman``, and ``ratio`` for ``dsc``.
    """
    if name == "kalman":
        return KalmanSmoother(head, sfreq, band_hz, **_KALMAN[use] | own)
    if name == "loreta":
        return Loreta(head)
    if name == "msp":
        return MultipleSparsePriors(head)
    if name == "dsc":
        return DynamicSparseCoding(head, sfreq, SparseCodingSettings(**own))
    if name == "sflex":
        return Sflex(head, depth=_SFLEX_DEPTH[use])
    cure = suggest(name, METHODS) or f" Choose from {', '.join(METHODS)}."
    raise ConfigError(f"There is no inverse method {name!r}.{cure}")
