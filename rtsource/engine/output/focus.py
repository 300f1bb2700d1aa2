"""Where on the head and in the spectrum a protocol looks, so that the dashboard can show that."""

from collections.abc import Iterable

from rtsource.config.descriptions import FeatureDescription, describe_feature
from rtsource.config.schema import Config
from rtsource.engine.links.drawables import Band
from rtsource.features.settings import FittedValues
from rtsource.pipeline.layout import Layout
from rtsource.protocol.formula import Formula


class Focus:
    """The trained and the inhibited features of a protocol.

    Parameters
    ----------
    trained
        The features that the first block cannot do without. Only they tell what a plug-in trains.
    """

    def __init__(self, config: Config, layout: Layout, trained: Iterable[str]) -> None:
        self._config = config
        self._layout = layout.model_dump(mode="json")
        own = [block.feature for block in config.schedule if block.feature]
        self._trained = [*trained, *(name for each in own for name in Formula(each).inputs)]
        inhibits = config.feedback.inhibits
        self._inhibited = [name for each in inhibits for name in Formula(each.feature).inputs]

    def electrodes(self) -> tuple[str, ...]:
        """Return those that the trained features are made from; none if they take the whole cap."""
        features = self._describe(self._trained, {})
        return tuple(dict.fromkeys(name for feature in features for name in feature.electrodes))

    def bands(self, personal: FittedValues) -> list[Band]:
        """Return the bands, given the personal values that have been fitted so far."""
        return [
            Band(role=role, low_hz=low_hz, high_hz=high_hz)
            for role, names in (("trained", self._trained), ("inhibit", self._inhibited))
            for feature in self._describe(names, personal)
            for low_hz, high_hz in feature.bands_hz
        ]

    def _describe(self, names: Iterable[str], personal: FittedValues) -> list[FeatureDescription]:
        return [
            describe_feature(name, self._config, self._layout, personal)
            for name in dict.fromkeys(names)
        ]
