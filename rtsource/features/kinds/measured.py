"""What the kinds share that measure one thing at some electrodes, perhaps within a band."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Self, TypeAlias

from pydantic import Field, model_validator

from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage, Stage
from rtsource.core.support import BROADBAND_HZ, Support
from rtsource.features.derivation import AwaitingValues, Derivation, on_derivation
from rtsource.features.edges import (
    edge_inputs,
    edge_mistake,
    extreme_values,
    resolve_hz,
    widest_hz,
)
from rtsource.features.kinds.kind import Context, KindWithStage, StageSource
from rtsource.features.planting import Planting
from rtsource.features.settings import LOWEST_HZ, BandHz, Derived, Edges, FittedValues

SLOW_HZ = (0.3, 3.0)
"""Where the gate looks for the artifacts that reach anything slower."""

Window: TypeAlias = Annotated[float, Field(ge=0.02, le=60)]


class ElectrodeKind(Derived, KindWithStage):
    """A kind whose table has electrodes and a band, either of which may rest on personal values.

    A subclass may set:

    - ``needs_electrodes``: whether its table must name them.
    - ``lowest_hz``: the least that its band's lower edge may be.
    - ``usual_band_hz``: what it listens to when its table gives no band.
    """

    needs_electrodes: ClassVar[bool] = True
    lowest_hz: ClassVar[float] = LOWEST_HZ
    usual_band_hz: ClassVar[BandHz] = BROADBAND_HZ

    band_hz: Edges | None = None

    @model_validator(mode="after")
    def _check_electrodes(self) -> Self:
        if self.needs_electrodes and not (self.channels or self.weights):
            raise ValueError("name its channels, or give weights.")
        return self

    @property
    def place(self) -> Derived:
        return self

    @property
    def bands(self) -> dict[str, Edges]:
        if self.band_hz is None:
            return {}
        return {"band_hz": self.band_hz}

    @property
    def inputs(self) -> tuple[str, ...]:
        try:
            peaks = edge_inputs(self.band_hz)
        except ValueError:  # mistakes() says why
            return ()
        if self.personal_filter is None:
            return peaks
        return (*peaks, self.personal_filter)

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        wanted = self.personal_filter
        if wanted is not None and wanted not in context.filters:
            cure = suggest(wanted, context.filters) or " Fit it in [personal], by ssd or csp."
            yield Mistake("weights", f"there is no personal filter {wanted!r}.{cure}")
        if self.band_hz:
            text = edge_mistake(self.band_hz, context.peaks, self.lowest_hz)
            if text:
                yield Mistake("band_hz", text)

    def supports(self, electrodes: Support, context: Context) -> tuple[Support, ...]:
        low_hz, high_hz = widest_hz(self.band_hz or self.usual_band_hz, context.peaks)
        judged_hz = (max(low_hz, SLOW_HZ[0]), max(high_hz, SLOW_HZ[1]))
        return (replace(electrodes, band_hz=judged_hz),)

    def derivation_for(self, source: StageSource, values: FittedValues) -> Derivation:
        """Return its signals, given the person's values."""
        if self.personal_filter is None:
            return source.derive(None)
        weights = values[self.personal_filter]
        assert isinstance(weights, Mapping)
        return source.derive(weights)


class MeasuredKind(ElectrodeKind):
    """A kind that is one stage on its table's signals. A subclass writes :meth:`make_stage`.

    This class works out those signals and the band's edges, and keeps the feature NaN until the
    personal values that it needs are fitted.
    """

    @abstractmethod
    def make_stage(self, signal: Signal, name: str, band_hz: BandHz | None) -> ObservingStage:
        """Return a fresh stage whose one output channel is called ``name``.

        ``signal`` has one channel for each of the table's signals, in volts. The stage is told of
        artifacts and bad channels through ``observe``, and must keep them out of its estimate.
        """

    def stage_maker(self, values: FittedValues) -> Callable[..., ObservingStage]:
        """Return :meth:`make_stage`. A kind whose stage takes a personal value binds it here."""
        return self.make_stage

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        """Return how to raise the feature at its signals, or None if that is not known."""
        return None

    def planting(self, name: str, source: StageSource, values: FittedValues) -> Planting | None:
        if any(each not in values for each in self.inputs):
            return None
        band_hz = None
        if self.band_hz:
            band_hz = resolve_hz(self.band_hz, values)
        return self.make_planting(self.derivation_for(source, values), band_hz)

    def build(self, source: StageSource) -> Stage:
        if not self.inputs:
            return self._stage_for(source, {})
        return AwaitingValues(
            example=self._stage_for(source, self._example_values(source)),
            n_channels=len(source.signal.channels),
            needs=self.inputs,
            build=partial(self._stage_for, source),
        )

    def _stage_for(self, source: StageSource, values: FittedValues) -> ObservingStage:
        band_hz = None
        if self.band_hz:
            band_hz = resolve_hz(self.band_hz, values)
        make_stage = partial(self.stage_maker(values), name=source.name, band_hz=band_hz)
        return on_derivation(source.signal, self.derivation_for(source, values), make_stage)

    def _example_values(self, source: StageSource) -> FittedValues:
        """Return any personal values that it could be given."""
        peaks = extreme_values(self.band_hz, source.context.peaks)[0]
        if self.personal_filter is None:
            return peaks
        return {**peaks, self.personal_filter: {source.derivation.channels[0]: 1.0}}
