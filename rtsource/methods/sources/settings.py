"""The tables ``[sources]``, ``[sparse]`` and ``[connectivity]`` of a config."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, StringConstraints, field_validator, model_validator

from rtsource.core.settings import Settings
from rtsource.features.settings import check_one_mean
from rtsource.head.sphere import Sphere

_LOWEST_HZ = 0.5
_HIGHEST_HZ = 200.0
_NARROWEST_HZ = 1.0
_KALMAN_WINDOW_S = 1.0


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
    """The band power of cortical regions, estimated live by a Kalman filter.

    Each region becomes a feature called ``roi_NAME``.

    Attributes
    ----------
    band_hz
        The frequency band, as ``[low, high]``.
    window_s
        Each value is a plain mean over this many seconds of clean EEG. With neither this nor
        ``smoothing_s``, it is one second.
    smoothing_s
        In place of ``window_s``: the power is a fading mean, in which newer samples weigh more. It
        is as steady as a plain mean over this many seconds, and shows a change sooner.
    regions
        The regions to estimate, by their Desikan-Killiany names, such as ``precuneus`` or
        ``cuneus_lh``. If neither regions nor spheres are given, all 68 regions are estimated.
    spheres
        Regions of your own, each a sphere around an MNI coordinate, under a name that you choose.
    snr
        The assumed ratio of source power to noise power at the electrodes, within the band.
    dynamics
        The rhythm that the filter expects. With ``band`` it expects activity across the whole band.
        ``fitted`` learns the peak, its width and ``snr`` from the EEG. ``paper`` takes the
        published constants.
    weighting
        How the channels are weighted. ``uniform`` treats all alike, and the others learn from the
        EEG. ``covariance`` treats part of the person's background EEG as noise. ``pca`` favours
        channels with much variance, and ``qalpha`` those with much shared variance.
    sharpen
        How many rounds of sharpening to do. Each round makes the filter expect more activity where
        it has found some, so the strongest source gets more focal and weaker ones fade.
    adapt
        When the filter learns from the EEG: ``always``, or only during the protocol's
        ``calibration`` block.
    """

    band_hz: Band = (8.0, 13.0)
    window_s: Annotated[float, Field(ge=0.05, le=30)] | None = None
    smoothing_s: Annotated[float, Field(ge=0.1, le=30)] | None = None
    regions: tuple[str, ...] = Field((), max_length=256)
    spheres: dict[RegionName, Sphere] = Field({}, max_length=256)
    snr: float = Field(9.0, ge=0.1, le=1e4)
    dynamics: DynamicsName = "band"
    weighting: Weighting = "uniform"
    sharpen: int = Field(0, ge=0, le=20)
    adapt: Literal["always", "calibration"] = "always"

    @model_validator(mode="after")
    def _check_mean(self) -> Self:
        check_one_mean(self.window_s, self.smoothing_s)
        return self

    @property
    def averaged_s(self) -> float:
        """The length of the plain mean, or of the one that the fading mean is as steady as."""
        return self.smoothing_s or self.window_s or _KALMAN_WINDOW_S

    @property
    def learns(self) -> bool:
        """Whether anything is learnt from the EEG."""
        return self.dynamics == "fitted" or self.weighting != "uniform" or self.sharpen > 0


class SparseCodingSettings(Settings):
    """The penalty of dynamic sparse coding.

    Attributes
    ----------
    ratio
        The weight of sparsity in space against that of steadiness in time. ``90:0`` asks only for
        few sources, and ``0:90`` only for sources that seldom change.
    strength
        How strong the penalty is, as a fraction of the strength at which every source would be
        zero. By default it is chosen for each window, from the noise in it.
    """

    ratio: Ratio = "30:90"
    strength: Annotated[float, Field(ge=0.001, le=1)] | None = None


class SparseSettings(SparseCodingSettings):
    """The band power of cortical regions, estimated live by dynamic sparse coding.

    Each region becomes a feature called ``sparse_NAME``.

    Attributes
    ----------
    band_hz
        The frequency band, as ``[low, high]``.
    regions
        The regions to estimate, by their Desikan-Killiany names. If neither regions nor spheres are
        given, all 68 regions are estimated.
    spheres
        Regions of your own, each a sphere around an MNI coordinate, under a name that you choose.
    window_s
        How many seconds of EEG each estimate is made from.
    interval_s
        The time between two estimates. One that takes longer to compute is dropped.
    """

    band_hz: Band = (8.0, 13.0)
    regions: tuple[str, ...] = Field((), max_length=256)
    spheres: dict[RegionName, Sphere] = Field({}, max_length=256)
    window_s: float = Field(1.0, ge=0.25, le=4)
    interval_s: float = Field(0.25, ge=0.2, le=10)


class ConnectivitySettings(Settings):
    """The imaginary coherence between pairs of cortical regions.

    Each pair becomes a feature called ``conn_FIRST_SECOND``.

    Attributes
    ----------
    pairs
        The pairs of regions, such as ``[["precentral_lh", "precentral_rh"]]``.
    band_hz
        The frequency band, as ``[low, high]``.
    window_s
        How many seconds of clean EEG each value is made from.
    spheres
        Regions of your own for the pairs, each a sphere around an MNI coordinate.
    """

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
    """The tables that source imaging adds to a config.

    Attributes
    ----------
    skip
        ``["sources"]`` turns off the source estimates. Otherwise they run in every session whose
        cap has enough electrodes, even if the config has no table ``[sources]``.
    """

    skip: tuple[Literal["sources"], ...] = ()
    sources: KalmanSettings | None = None
    sparse: SparseSettings | None = None
    connectivity: ConnectivitySettings | None = None
