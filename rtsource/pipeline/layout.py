"""What a pipeline computes, as plain data for outlets, dashboards and session records."""

from typing import Any

from rtsource.core.settings import Settings

FEEDBACK_CHANNELS = ("value", "level", "reward", "valid")
TRAINED = "trained"
"""The last feature, where the feedback follows a formula, or each block its own feature."""


class Feature(Settings):
    """One channel of the features outlet.

    ``delay_s`` is its total lag behind the scalp. ``caveat`` must be shown wherever it is.
    """

    name: str
    unit: str
    delay_s: float
    branch: str
    caveat: str = ""


class Estimator(Settings):
    """One running branch."""

    name: str
    needs: tuple[str, ...] = ()
    caveat: str = ""
    about: dict[str, Any] = {}


class Layout(Settings):
    """The features in the order of their columns, and why any estimator was left out."""

    sfreq: float
    block_size: int
    features: tuple[Feature, ...]
    estimators: tuple[Estimator, ...]
    left_out: dict[str, str] = {}

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each feature."""
        return tuple(feature.name for feature in self.features)
