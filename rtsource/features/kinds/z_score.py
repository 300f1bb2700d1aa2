"""Band powers as z-scores against a lab's norms.

These are only the tables. They need a model, so the method ``norms`` builds their stages.
"""

from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, Field

from rtsource.core.errors import list_some
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.kind import FeatureKind
from rtsource.features.settings import Band, BandHz, Edges, Electrodes

NORMS_HZ = (2.0, 40.0)
"""The frequencies that norms hold."""
LONGEST_WINDOW_S = 10.0

ASSESSED_BANDS_HZ: dict[str, BandHz] = {
    "delta": (2.0, 4.0),
    "theta": (4.0, 7.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
}
"""The bands of an assessment. Below 2 Hz, a segment of one second cannot tell EEG from drift."""


def _within_the_norms(band_hz: BandHz) -> BandHz:
    if band_hz[0] < NORMS_HZ[0] or band_hz[1] > NORMS_HZ[1]:
        raise ValueError(f"norms hold {band_in_words(NORMS_HZ)}. Give a band within that.")
    return band_hz


NormedBand: TypeAlias = Annotated[Band, AfterValidator(_within_the_norms)]


class NormedKind(FeatureKind):
    """What the kinds share that compare band powers with the norms.

    Attributes
    ----------
    measure
        What is measured.
    channels
        Single electrodes. They are taken in the reference of the norms.
    window_s
        How much of the newest clean EEG each value is made from. It is compared with windows of
        the same length in the norms' people.
    """

    hides_gain: ClassVar[bool] = True

    measure: str
    channels: Electrodes
    window_s: Annotated[float, Field(ge=2, le=LONGEST_WINDOW_S)] = 2.0

    @property
    def named_channels(self) -> tuple[str, ...]:
        return self.channels

    def timing(self) -> str:
        return f"the measure {self.measure} with a window of {self.window_s:g} s"


class ZKind(NormedKind):
    """The power in ``band_hz`` as a z-score against the norms that ``--norms`` gives.

    With several channels, it is the z-score of their mean power.

    Attributes
    ----------
    band_hz
        The band, within 2 to 40 Hz.
    """

    unit: ClassVar[str] = "z"

    measure: Literal["z"] = "z"
    band_hz: NormedBand

    @property
    def bands(self) -> dict[str, Edges]:
        return {"band_hz": self.band_hz}

    def words(self) -> str:
        return f"the z-score of the power in {band_in_words(self.band_hz)}, against the norms"


class ZShareKind(NormedKind):
    """The share, from 0 to 1, of several z-scores against the norms that lie within a limit.

    There is one z-score for each channel in each band. Those of a bad channel do not count.

    Attributes
    ----------
    bands_hz
        The bands, each within 2 to 40 Hz. The default is delta, theta, alpha and beta, as an
        assessment has them.
    limit
        A z-score counts as within the limit when it lies no further than this from 0.
    """

    measure: Literal["z_share"] = "z_share"
    bands_hz: tuple[NormedBand, ...] = Field(
        tuple(ASSESSED_BANDS_HZ.values()), min_length=1, max_length=40
    )
    limit: Annotated[float, Field(gt=0, le=10)] = 1.0

    @property
    def bands(self) -> dict[str, Edges]:
        return {f"bands_hz[{number}]": band for number, band in enumerate(self.bands_hz, 1)}

    def words(self) -> str:
        bands = list_some(map(band_in_words, self.bands_hz))
        return (
            f"the share of the z-scores against the norms that lie within ±{self.limit:g}, for the "
            f"power in {bands} at each electrode"
        )
