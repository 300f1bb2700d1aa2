"""The decoder's steps as scikit-learn estimators. The live engine never imports this module.

Trials are laid out as MNE's epochs are: ``(n_trials, n_channels, n_samples)``, in volts.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.settings import parse_settings
from rtsource.core.signal import Floats
from rtsource.head.electrodes import Positions
from rtsource.head.model import make_head
from rtsource.interface.public import public
from rtsource.methods.emotion.maths import features
from rtsource.methods.emotion.maths.features import BANDS_HZ, SHORTEST_S, Bands
from rtsource.methods.emotion.maths.regions import RADIUS_MM, RegionFinder, SourceMethod
from rtsource.methods.emotion.maths.relevance import KEEP, most_relevant, relevance
from rtsource.methods.emotion.maths.settings import EmotionTraining


class _OfTrials(TransformerMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


class SourceRegions(_OfTrials):
    """Turns electrodes into the series of compact regions of high source energy.

    Trials are ``(n_trials, n_channels, n_samples)``, in volts. Filter them first. The reference
    does not matter.

    Parameters
    ----------
    channels
        10-05 names, or any names that ``positions`` places.
    sfreq
        The sampling rate in Hz.
    method
        The inverse method: ``loreta``, ``msp`` or ``dsc``.
    radius_mm
        The radius of a region around its strongest source.
    positions
        Each electrode's place, in metres and in MNE's head frame.

    Attributes
    ----------
    peaks_mni_mm_, region_names_
        The place and the atlas name of each region's strongest source, the strongest region first.
    labels_
        The region of each source of the template cortex, or -1.
    filters_
        ``(n_channels, n_regions)``, each of unit length.

    References
    ----------
    Padilla-Buriticá, Martínez-Vargas and Castellanos-Domínguez (2016).

    Examples
    --------
    >>> import mne
    >>> raw, _ = rtsource.simulate_raw(8, sfreq=128)
    >>> trials = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error").get_data()
    >>> regions = rtsource.SourceRegions(raw.ch_names, 128, "loreta").fit(trials)
    >>> regions.transform(trials).shape == (4, len(regions.region_names_), 256)
    True
    """

    def __init__(
        self,
        channels: Sequence[str],
        sfreq: float,
        method: SourceMethod = "msp",
        *,
        radius_mm: float = RADIUS_MM,
        positions: Positions | None = None,
    ) -> None:
        self.channels = channels
        self.sfreq = sfreq
        self.method = method
        self.radius_mm = radius_mm
        self.positions = positions

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Find the regions of these trials. The labels are not used."""
        if self.method not in ("loreta", "msp", "dsc"):
            raise ConfigError(f"The method is {self.method!r}. Choose loreta, msp or dsc.")
        _check(self, radius_mm=self.radius_mm)
        head = make_head(self.channels, self.positions)
        finder = RegionFinder(head, self.method, self.sfreq, self.radius_mm)
        trials = _trials(X, len(self.channels))
        regions = finder.find(finder.moments(trials.swapaxes(1, 2)))
        self.filters_ = regions.filters
        self.labels_ = regions.labels
        self.peaks_mni_mm_ = head.cortex.positions_mm[regions.peaks]
        self.region_names_ = [head.cortex.region_of(peak) for peak in regions.peaks]
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return ``(n_trials, n_regions, n_samples)``."""
        check_is_fitted(self)
        return self.filters_.T @ _trials(X, len(self.filters_))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return each region's number and atlas name."""
        return np.array([f"{n} {name}" for n, name in enumerate(self.region_names_, 1)], object)


class EmotionFeatures(_OfTrials):
    """The logarithms of 45 spectral, Hjorth and wavelet features of each channel or region.

    Trials must last a second or more, at a rate that holds the four bands.

    Parameters
    ----------
    sfreq
        The sampling rate in Hz.
    bands_hz
        The edges of the four bands.

    References
    ----------
    Padilla-Buriticá, Martínez-Vargas and Castellanos-Domínguez (2016).

    Examples
    --------
    >>> import numpy as np
    >>> trials = np.random.default_rng(0).normal(scale=1e-5, size=(10, 2, 256))
    >>> rtsource.EmotionFeatures(sfreq=128).fit_transform(trials).shape
    (10, 90)
    """

    def __init__(self, sfreq: float, bands_hz: Bands = BANDS_HZ) -> None:
        self.sfreq = sfreq
        self.bands_hz = bands_hz

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Check the settings, and note the number of series. Nothing is learnt."""
        _check(self, bands_hz=self.bands_hz)
        top_hz = max(high for _, high in self.bands_hz)
        if top_hz > self.sfreq / 2:
            raise ConfigError(
                f"The bands reach {top_hz:g} Hz, and a rate of {self.sfreq:g} holds nothing above "
                f"{self.sfreq / 2:g} Hz. Choose lower bands_hz."
            )
        self.n_series_ = _trials(X).shape[1]
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return ``(n_trials, 45 * n_series)``, series by series."""
        check_is_fitted(self)
        trials = _trials(X, self.n_series_)
        if trials.shape[2] < round(SHORTEST_S * self.sfreq):
            raise DataError(
                f"The trials last {trials.shape[2] / self.sfreq:.2g} s, and the features need "
                f"{SHORTEST_S:g} s. Give longer ones."
            )
        rows = [features.window_features(t.T, None, self.bands_hz, self.sfreq) for t in trials]
        return np.reshape(rows, (len(trials), -1))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return names such as ``Pz: Welch 8-13 Hz, mean``."""
        series = range(1, self.n_series_ + 1) if input_features is None else input_features
        names = features.feature_names(self.bands_hz)
        return np.array([f"{each}: {name}" for each in series for name in names], object)


class RelevanceSelector(SelectorMixin, BaseEstimator):
    """Keeps the features that weigh most in the principal components. Standardise them first.

    Feature ``i`` has the relevance ``Σ_j λ_j |v_ij|``, summed over the components ``j`` that hold
    90% of the variance. The labels are not used.

    Parameters
    ----------
    keep
        How many features to keep: a share up to 1, or else their number.

    References
    ----------
    Padilla-Buriticá, Martínez-Vargas and Castellanos-Domínguez (2016).

    Examples
    --------
    >>> import numpy as np
    >>> features = np.random.default_rng(0).normal(size=(50, 8))
    >>> rtsource.RelevanceSelector(keep=3).fit_transform(features).shape
    (50, 3)
    """

    def __init__(self, keep: float = KEEP) -> None:
        self.keep = keep

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Rank the features, as ``relevance_``."""
        _check(self, keep=self.keep)
        values = validate_data(self, X, dtype=float)
        self.relevance_ = relevance(values - values.mean(axis=0))
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.isin(np.arange(len(self.relevance_)), most_relevant(self.relevance_, self.keep))


@public
def make_emotion_pipeline(
    channels: Sequence[str], sfreq: float, method: SourceMethod | None = "msp"
) -> Pipeline:
    """Return the paper's classifier of trials, as a scikit-learn pipeline.

    Parameters
    ----------
    channels
        The trials' 10-05 names.
    sfreq
        The sampling rate in Hz.
    method
        The inverse method that finds the regions: ``loreta``, ``msp`` or ``dsc``. With None, the
        features are those of the electrodes.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Its steps are ``regions``, ``features``, ``scale``, ``relevance`` and ``svm``.

    References
    ----------
    Padilla-Buriticá, Martínez-Vargas and Castellanos-Domínguez (2016).

    Examples
    --------
    >>> import numpy as np
    >>> trials = np.random.default_rng(0).normal(scale=1e-5, size=(30, 2, 256))
    >>> is_loud = np.arange(30) % 2
    >>> trials[is_loud == 1] *= 3
    >>> pipeline = rtsource.make_emotion_pipeline(["F3", "F4"], sfreq=128, method=None)
    >>> pipeline.fit(trials[:20], is_loud[:20]).score(trials[20:], is_loud[20:])
    1.0
    """
    return Pipeline(
        [
            ("regions", SourceRegions(channels, sfreq, method) if method else "passthrough"),
            ("features", EmotionFeatures(sfreq)),
            ("scale", StandardScaler()),
            ("relevance", RelevanceSelector()),
            ("svm", SVC(gamma="auto", class_weight="balanced")),
        ]
    )


def _check(estimator: BaseEstimator, **values: Any) -> None:
    parse_settings(EmotionTraining, values, type(estimator).__name__)


def _trials(X: ArrayLike, n_series: int | None = None) -> Floats:
    trials = check_array(X, dtype=float, allow_nd=True, ensure_2d=False)
    if trials.ndim != 3 or n_series not in (None, trials.shape[1]):
        raise DataError(
            f"The trials have shape {trials.shape}. "
            f"Give (n_trials, {n_series or 'n_channels'}, n_samples)."
        )
    return trials
