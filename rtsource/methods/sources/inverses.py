"""The offline inverse methods, by name."""

from rtsource.core.errors import ConfigError, suggest
from rtsource.head.model import Head
from rtsource.methods.sources.kalman.offline import SHARPENING_ROUNDS, KalmanSmoother
from rtsource.methods.sources.maths.inverse import InverseMethod
from rtsource.methods.sources.maths.loreta import Loreta
from rtsource.methods.sources.maths.msp import MultipleSparsePriors
from rtsource.methods.sources.maths.sflex import Sflex
from rtsource.methods.sources.maths.sparse_coding import DynamicSparseCoding

METHODS = ("kalman", "dsc", "loreta", "msp", "sflex")


def make_method(
    name: str,
    head: Head,
    sfreq: float,
    band_hz: tuple[float, float] | None = None,
    *,
    for_statistics: bool = False,
) -> InverseMethod:
    """Prepare a method, with its defaults, for EEG at ``sfreq`` filtered to ``band_hz``."""
    if name == "kalman":
        # A t-test cancels each source's scale, which is all that sharpening gains.
        return KalmanSmoother(
            head, sfreq, band_hz, sharpen=0 if for_statistics else SHARPENING_ROUNDS
        )
    if name == "loreta":
        return Loreta(head)
    if name == "msp":
        return MultipleSparsePriors(head)
    if name == "dsc":
        return DynamicSparseCoding(head, sfreq)
    if name == "sflex":
        return Sflex(head)
    cure = suggest(name, METHODS) or f" Choose from {', '.join(METHODS)}."
    raise ConfigError(f"There is no inverse method {name!r}.{cure}")
