"""The quantity that a block trains, and how it is compared between blocks and between days."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtsource.config.descriptions import FeatureDescription, describe_feature
from rtsource.config.schema import Config
from rtsource.core.signal import Floats
from rtsource.features.expression import Expression
from rtsource.features.kinds.formula import FormulaKind
from rtsource.features.settings import BandHz, FittedValues
from rtsource.protocol.formula import Formula

_N_PROBES = 200


@dataclass(frozen=True)
class TrainedFeature:
    """A feature, or a formula over several.

    Attributes
    ----------
    measured
        The features that are measured from the EEG, and from which the formulas compute the rest.
    personal
        The personal values that it is scored with.
    lag_s
        How far it lags behind the scalp, as the mean age of the data in it.
    """

    config: Config
    formula: str | dict[str, float]
    measured: tuple[FeatureDescription, ...]
    personal: FittedValues
    lag_s: float

    @property
    def label(self) -> str:
        """The formula as a person would write it."""
        return Formula(self.formula).label

    @property
    def bands_hz(self) -> tuple[BandHz, ...]:
        """The bands that it is made from; none if any part of it has no band."""
        if not all(each.bands_hz for each in self.measured):
            return ()
        return tuple(dict.fromkeys(band for each in self.measured for band in each.bands_hz))

    @property
    def electrodes(self) -> tuple[str, ...]:
        """The electrodes that it is made from; none if any part of it takes the whole cap."""
        if not all(each.electrodes for each in self.measured):
            return ()
        return tuple(dict.fromkeys(name for each in self.measured for name in each.electrodes))

    @property
    def is_against_baseline(self) -> bool:
        """Whether it is made of z-scores against each session's own baseline."""
        return self.config.feedback.standardize or Formula(self.formula).has_z

    @property
    def is_ratio_scale(self) -> bool:
        """Whether it is positive by nature, as powers and their ratios are.

        Such a feature is compared by its logarithm. The formula decides this, never the data, so
        that all of a person's visits are scored alike.
        """
        if self.is_against_baseline:
            return False
        if not all(each.is_power or each.unit == "ratio" for each in self.measured):
            return False
        return bool((self._probe(gain=1.0) > 0).all())

    @property
    def is_power(self) -> bool:
        """Whether it grows in proportion to the EEG's power."""
        if not self.is_ratio_scale:
            return False
        return bool(np.allclose(self._probe(gain=2.0), 2 * self._probe(gain=1.0)))

    @property
    def has_known_gain(self) -> bool:
        """Whether it is known how the feature follows the EEG's amplitude. A model's is not."""
        if any(each.hides_gain for each in self.measured):
            return False
        return all(each.bands_hz or each.unit == "µV" for each in self.measured)

    @property
    def ignores_gain(self) -> bool:
        """Whether it is known to stay the same when the whole EEG is amplified."""
        if not (self.bands_hz and self.has_known_gain):
            return False
        return bool(np.allclose(self._probe(gain=2.0), self._probe(gain=1.0), equal_nan=True))

    def amplified(self, columns: Mapping[str, Floats], gain: float) -> dict[str, Floats]:
        """Return recorded features as they would be, had the EEG's power been ``gain`` times it."""
        changed = {}
        for each in self.measured:
            if each.is_power:
                changed[each.name] = columns[each.name] * gain
            elif each.unit == "µV":
                changed[each.name] = columns[each.name] * np.sqrt(gain)
        return self.with_measured(columns, changed)

    def with_measured(
        self, columns: Mapping[str, Floats], changed: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Return recorded features with some replaced, and their formulas computed again."""
        known = {**columns, **changed}
        n_rows = len(known[self.measured[0].name])

        def column(name: str) -> Floats:
            kind = self.config.features.get(name)
            if isinstance(kind, FormulaKind):
                expression = Expression(kind.formula)
                known[name] = expression.series({each: column(each) for each in expression.inputs})
            elif name in self.config.personal:
                return np.full(n_rows, self.personal.get(name, np.nan))
            return known[name]

        for name in Formula(self.formula).inputs:
            column(name)
        return known

    def _probe(self, gain: float) -> Floats:
        """Evaluate the formula on made-up powers of very different sizes."""
        generator = np.random.default_rng(0)
        columns = {each.name: generator.lognormal(0, 3, _N_PROBES) for each in self.measured}
        return Formula(self.formula).series(self.amplified(columns, gain))


def describe_trained(
    formula: str | dict[str, float],
    config: Config,
    layout: Mapping[str, Any],
    personal: FittedValues,
) -> TrainedFeature:
    """Describe what a ``feature`` key trains, in a session with this layout."""
    measured: dict[str, FeatureDescription] = {}
    waiting = list(Formula(formula).inputs)
    while waiting:
        name = waiting.pop(0)
        kind = config.features.get(name)
        if isinstance(kind, FormulaKind):
            waiting += kind.inputs
        elif name not in config.personal:
            measured[name] = describe_feature(name, config, layout, personal)
    delays_s = [
        each["delay_s"] + measured[each["name"]].tail_s
        for each in layout["features"]
        if each["name"] in measured
    ]
    return TrainedFeature(
        config=config,
        formula=formula,
        measured=tuple(measured.values()),
        personal=personal,
        lag_s=max(delays_s, default=0.0),
    )
