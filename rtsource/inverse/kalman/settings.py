"""The settings of the live Kalman stage."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from rtsource.core.settings import Settings
from rtsource.head.regions import Sphere
from rtsource.inverse.clean_band import Band
from rtsource.inverse.kalman.weights import Weighting

RegionName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=40)]


class KalmanSettings(Settings):
    """Band power by region.

    Attributes
    ----------
    band_hz, window_s
        The band, and how much clean EEG each value averages.
    regions
        Atlas names. With neither these nor spheres, all 68 regions are estimated.
    spheres
        Further regions, by the names that their features take.
    snr
        The assumed ratio of source power to noise power at the electrodes, within the band.
    dynamics
        ``band`` resonates across the band, ``fitted`` learns the resonance and ``snr``, and
        ``paper`` takes the published constants.
    weighting
        How channels are weighted; all but ``uniform`` learn from the EEG.
    sharpen
        Rounds of moving the sources' variance to where the activity is.
    adapt
        When to learn: ``always``, or only during the protocol's ``calibration`` block.
    """

    band_hz: Band = (8.0, 13.0)
    window_s: float = Field(1.0, ge=0.05, le=30)
    regions: tuple[str, ...] = Field((), max_length=256)
    spheres: dict[RegionName, Sphere] = Field({}, max_length=256)
    snr: float = Field(9.0, ge=0.1, le=1e4)
    dynamics: Literal["band", "fitted", "paper"] = "band"
    weighting: Weighting = "uniform"
    sharpen: int = Field(0, ge=0, le=20)
    adapt: Literal["always", "calibration"] = "always"

    @property
    def learns(self) -> bool:
        """Whether anything is learnt from the EEG."""
        return self.dynamics == "fitted" or self.weighting != "uniform" or self.sharpen > 0
