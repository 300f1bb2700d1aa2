"""The description of what happens to EEG before an estimator sees it."""

from pydantic import PositiveFloat

from rtsource.core.settings import Settings
from rtsource.core.signal import Reference


class Preprocessing(Settings):
    """Causal steps, applied in the order of the fields. A model stores those it was trained behind.

    Attributes
    ----------
    channels
        The channels to take, in this order. The average reference is over these.
    highpass_hz, notch_hz, lowpass_hz
        Filter frequencies; None leaves a filter out.
    reference
        ``recorded`` leaves the reference as it is.
    sfreq
        The rate to resample to; None keeps the input's.
    remove_blinks
        Whether to subtract blinks. Unlike the other steps, this comes before the filters.
    asr_cutoff
        The cutoff of artifact subspace reconstruction, in standard deviations; None leaves it out.

    Examples
    --------
    >>> steps = rtsource.Preprocessing(channels=("C3", "Cz", "C4"), reference="average")
    >>> steps.highpass_hz, steps.lowpass_hz
    (1.0, None)
    """

    channels: tuple[str, ...]
    highpass_hz: PositiveFloat | None = 1.0
    notch_hz: PositiveFloat | None = None
    lowpass_hz: PositiveFloat | None = None
    reference: Reference = "recorded"
    sfreq: PositiveFloat | None = None
    remove_blinks: bool = False
    asr_cutoff: PositiveFloat | None = None
