"""The tables ``[sources]``, ``[sparse]`` and ``[connectivity]`` of a config."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field, StringConstraints, field_validator

from rtsource.core.settings import Settings
from rtsource.head.sphere import Sphere

_LOWEST_HZ = 0.5
_HIGHEST_HZ = 200.0
_NARROWEST_HZ = 1.0


def _check_band(band_hz: tuple[float, float]) -> tuple[float, float]:
    low, high = band_hz
    if low < _LOWEST_HZ or high > _HIGHEST_HZ or high - low < _NARROWEST_HZ:
        raise ValueError(
            f"{low:g} to {high:g} Hz is no usable band. Give the lower edge first, and a band at "
            f"least {_NARROWEST_HZ:g} Hz wide between {_LOWEST_HZ:g} and {_HIGHEST_HZ:g} Hz."
        )
    return band_hz


Band: TypeAlias = Annotated[tuple[float, float], AfterValidator(_check_band)]
Weighting: TypeAlias = Literal["uniform", "pca", "qalpha", "covariance"]
DynamicsName: TypeAlias = Literal["band", "fitted", "paper"]
Ratio: TypeAlias = Literal["90:0", "90:30", "90:90", "30:90", "0:90"]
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
        How channels are weighted; all but ``uniform`` learn from the EEG. ``covariance`` is a full
        matrix, which takes part of the person's own background for noise.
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
    dynamics: DynamicsName = "band"
    weighting: Weighting = "uniform"
    sharpen: int = Field(0, ge=0, le=20)
    adapt: Literal["always", "calibration"] = "always"

    @property
    def learns(self) -> bool:
        """Whether anything is learnt from the EEG."""
        return self.dynamics == "fitted" or self.weighting != "uniform" or self.sharpen > 0


class SparseCodingSettings(Settings):
    """The penalty.

    Attributes
    ----------
    ratio
        The weights of sparsity and of fusion in time, in ninetieths of ``λ``.
    strength
        ``λ``, as a fraction of the value at which the lasso gives zero. None chooses it for each
        window from the noise in it.
    """

    ratio: Ratio = "30:90"
    strength: Annotated[float, Field(ge=0.001, le=1)] | None = None


class SparseSettings(SparseCodingSettings):
    """The ``[sparse]`` table of a config.

    Attributes
    ----------
    regions, spheres
        The regions to publish. With neither, all of the atlas's.
    window_s
        How much EEG is coded at a time.
    interval_s
        How often, and also the time that the worker has for it.
    """

    band_hz: Band = (8.0, 13.0)
    regions: tuple[str, ...] = Field((), max_length=256)
    spheres: dict[RegionName, Sphere] = Field({}, max_length=256)
    window_s: float = Field(1.0, ge=0.25, le=4)
    interval_s: float = Field(0.25, ge=0.2, le=10)


class ConnectivitySettings(Settings):
    """Imaginary coherence between pairs of regions, named as for the Kalman stage."""

    pairs: tuple[tuple[str, str], ...] = Field(min_length=1, max_length=64)
    band_hz: Band = (8.0, 13.0)
    window_s: float = Field(4.0, ge=1, le=60)
    spheres: dict[RegionName, Sphere] = Field({}, max_length=128)

    @field_validator("pairs")
    @classmethod
    def _distinct(cls, pairs: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
        for index, pair in enumerate(pairs):
            if pair[0] == pair[1]:
                raise ValueError(f"{pair[0]!r} is paired with itself. Give two regions.")
            if set(pair) in map(set, pairs[:index]):
                raise ValueError(f"{pair[0]!r} and {pair[1]!r} are paired twice. Remove one.")
        return pairs

    @property
    def regions(self) -> tuple[str, ...]:
        """Every region of the pairs, once."""
        return tuple(dict.fromkeys(name for pair in self.pairs for name in pair))


class SourceSections(Settings):
    """With no table of its own, ``sources`` runs where the cap allows, unless it is in ``skip``.

    With one, it is an error if it cannot run.
    """

    skip: tuple[Literal["sources"], ...] = ()
    sources: KalmanSettings | None = None
    sparse: SparseSettings | None = None
    connectivity: ConnectivitySettings | None = None
