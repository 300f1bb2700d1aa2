"""Theta, alpha and their ratio: the table ``[bands]``, which every config has."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from rtsource.core.stage import Stage
from rtsource.core.support import Support
from rtsource.features.derivation import on_derivation
from rtsource.features.kinds.band import BandKind, Smoothing
from rtsource.features.kinds.kind import Context, Definition, KindWithStage, StageSource
from rtsource.features.planting import Planting, Rhythm
from rtsource.features.settings import Band, Edges, Electrodes, FittedValues, Name, check_one_mean

_SMOOTHING_S = 3.0
_WINDOW_S = 3.0


def _asks_for_moving_mean(table: Any) -> bool:
    if not isinstance(table, Mapping) or table.get("smoothing_s") is not None:
        return False
    return table.get("window_s") is not None or table.get("filter") is not None


def _names_no_mean(table: Any) -> bool:
    if not isinstance(table, Mapping):
        return False
    return all(table.get(key) is None for key in ("smoothing_s", "window_s", "filter"))


class ThetaAlphaKind(KindWithStage):
    """The features ``theta``, ``alpha`` and ``theta_alpha``, which every session has.

    Attributes
    ----------
    channels
        The electrodes whose power is averaged. By default they are Oz, O1 and O2, or the nearest
        that the cap has.
    theta_hz
        The theta band, as ``[low, high]``.
    alpha_hz
        The alpha band, as ``[low, high]``.
    smoothing_s
        The power is a fading mean, in which newer samples weigh more. It is as steady as a plain
        mean over this many seconds, and shows a rise about twice as soon. [default: 3, unless
        any band of the config names a ``window_s`` or a ``filter``]
    window_s
        In place of ``smoothing_s``: each value is a plain mean over this many seconds of clean EEG.
        [default, where ``smoothing_s`` has none: 3]
    best_of
        Candidate electrodes. The three with the highest theta/alpha ratio in a person's first
        session are used in their later sessions.
    extra
        More band powers, each in a table ``[bands.extra.NAME]``. NAME becomes the name of the
        feature.
    """

    unit: ClassVar[str] = "ratio"

    channels: Electrodes | None = None
    theta_hz: Band = (4.0, 7.0)
    alpha_hz: Band = (8.0, 13.0)
    smoothing_s: Smoothing | None = None
    window_s: Annotated[float, Field(ge=0.1, le=60)] | None = None
    best_of: Electrodes | None = None
    extra: dict[Name, BandKind] = Field({}, max_length=32)

    @model_validator(mode="before")
    @classmethod
    def _match_named_windows(cls, table: Any) -> Any:
        """Once any band names a window or a filter, give moving means to those that name nothing.

        The bands of one protocol are divided by each other, and serve as each other's controls. So
        they should move alike.
        """
        if not isinstance(table, Mapping) or not isinstance(table.get("extra", {}), Mapping):
            return table
        extra = table.get("extra", {})
        if not any(_asks_for_moving_mean(each) for each in (table, *extra.values())):
            return table
        matched = dict(table)
        if _names_no_mean(table):
            matched["window_s"] = _WINDOW_S
        if extra:
            matched["extra"] = dict(extra)
        for name, band in extra.items():
            if _names_no_mean(band):
                matched["extra"][name] = {**band, "filter": "butterworth"}
        return matched

    @model_validator(mode="after")
    def _check_mean(self) -> Self:
        check_one_mean(self.window_s, self.smoothing_s)
        return self

    @property
    def bands(self) -> dict[str, Edges]:
        return {"theta_hz": self.theta_hz, "alpha_hz": self.alpha_hz}

    @property
    def named_channels(self) -> tuple[str, ...]:
        return self.channels or ()

    def words(self) -> str:
        return "theta divided by alpha"

    def timing(self) -> str:
        return self._as_band(self.theta_hz).timing()

    def definitions(self, name: str) -> dict[str, Definition]:
        ratio = super().definitions(name)[name]
        return {
            **self._as_band(self.theta_hz).definitions("theta"),
            **self._as_band(self.alpha_hz).definitions("alpha"),
            "theta_alpha": ratio._replace(inputs=("theta", "alpha")),
        }

    def supports(self, electrodes: Support, context: Context) -> tuple[Support, ...]:
        # Each band is judged apart, since a blink spoils theta and not alpha.
        return (
            replace(electrodes, band_hz=self.theta_hz, features=("theta", "theta_alpha")),
            replace(electrodes, band_hz=self.alpha_hz, features=("alpha", "theta_alpha")),
        )

    def planting(self, name: str, source: StageSource, values: FittedValues) -> Planting:
        if name == "alpha":
            return Rhythm(source.derivation, self.alpha_hz)
        return Rhythm(source.derivation, self.theta_hz)

    def build(self, source: StageSource) -> Stage:
        from rtsource.features.band_power import ThetaAlpha

        make_stage = partial(
            ThetaAlpha,
            theta_hz=self.theta_hz,
            alpha_hz=self.alpha_hz,
            window_s=self.window_s,
            smoothing_s=self._smoothing_s(),
        )
        return on_derivation(source.signal, source.derivation, make_stage)

    def _as_band(self, band_hz: Band) -> BandKind:
        return BandKind.model_construct(
            band_hz=band_hz, window_s=self.window_s, smoothing_s=self._smoothing_s()
        )

    def _smoothing_s(self) -> float | None:
        """Return None if the mean is a moving one."""
        if self.smoothing_s is None and self.window_s is None:
            return _SMOOTHING_S
        return self.smoothing_s
