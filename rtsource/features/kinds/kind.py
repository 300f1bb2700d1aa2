"""The contract of a kind of feature.

A kind is one class. Its fields are the keys of its table in a config. Its members say how that
table is checked, what the feature listens to, its unit, how a report puts it in words, and which
stage computes it. Nothing else in rtsource asks which kind a feature is.

Reading a config loads every kind. So a kind imports a stage that needs SciPy or Numba only inside
the function that builds it.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from rtsource.core.mistakes import Mistake
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.settings import Settings
from rtsource.core.signal import Signal
from rtsource.core.stage import Stage
from rtsource.core.support import Support
from rtsource.features.derivation import Derivation
from rtsource.features.planting import Planting
from rtsource.features.settings import Derived, Edges, FittedValues


class Definition(NamedTuple):
    """What a config says about one feature.

    Attributes
    ----------
    words
        They complete the sentence "NAME is ...".
    is_power
        Whether it is a power, and so is positive and is best compared by ratios.
    bands_hz
        The bands that it is made from. An edge may be a formula over personal values.
    inputs
        The features and personal values that it is computed from.
    timing
        Its filter, window and delay, in words. Features with the same timing move alike, which a
        study demands of a control feature. It is empty if the inputs alone decide that.
    tail_s
        How much older its data are, on average, than its stated delay says. That delay is the time
        to half of a step, and a fading mean takes much longer for the other half.
    hides_gain
        Whether it moves when the whole EEG is amplified, by an amount that its unit does not tell.
    """

    words: str
    unit: str = ""
    is_power: bool = False
    bands_hz: tuple[Edges, ...] = ()
    inputs: tuple[str, ...] = ()
    timing: str = ""
    tail_s: float = 0.0
    hides_gain: bool = False


class Context(NamedTuple):
    """What a table may need to know of the rest of its config.

    Attributes
    ----------
    peaks
        For each personal peak, the band in which it is sought.
    filters
        The names of the personal spatial filters.
    code
        The text of each Python file that the config names.
    cfirs
        The names of the personal cFIR filters.
    """

    peaks: Mapping[str, Edges]
    filters: tuple[str, ...]
    code: Mapping[str, str]
    cfirs: tuple[str, ...] = ()


class FeatureKind(Settings):
    """A table that defines a feature.

    A subclass sets ``unit`` and ``is_power``, and overrides what it has.
    """

    unit: ClassVar[str] = ""
    is_power: ClassVar[bool] = False
    hides_gain: ClassVar[bool] = False

    @abstractmethod
    def words(self) -> str:
        """Return what completes the sentence "NAME is ..." in a report."""

    @abstractmethod
    def timing(self) -> str:
        """Return its filter, window and delay in words; see :class:`Definition`."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The features and personal values of other tables that it reads."""
        return ()

    @property
    def bands(self) -> dict[str, Edges]:
        """Its bands, by their keys."""
        return {}

    @property
    def named_channels(self) -> tuple[str, ...]:
        """Every electrode that it names."""
        return ()

    @property
    def code_file(self) -> str | None:
        """The file of the user's Python that it runs, if any."""
        return None

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        """Yield what is wrong between this table and the rest of its config.

        The keys count from the table. What the table shows by itself, its validators refuse.
        """
        return iter(())

    def definitions(self, name: str) -> dict[str, Definition]:
        """Return the features that it gives when its table has this name. Most give just one."""
        definition = Definition(
            words=self.words(),
            unit=self.unit,
            is_power=self.is_power,
            bands_hz=tuple(self.bands.values()),
            inputs=self.inputs,
            timing=self.timing(),
            hides_gain=self.hides_gain,
        )
        return {name: definition}


@dataclass(frozen=True)
class StageSource:
    """All that a kind's stage is built from.

    Attributes
    ----------
    name
        That of its table.
    signal
        The preprocessed input, which may have more channels than the table names.
    derivation
        The table's signals on this cap. If it takes a personal filter, the signals that the
        filter is fitted over.
    derive
        Gives the table's signals from the weights of its personal filter, or from None.
    """

    name: str
    signal: Signal
    derivation: Derivation
    derive: Callable[[Mapping[str, float] | None], Derivation]
    context: Context


class KindWithStage(FeatureKind):
    """A kind that is computed from the signal, in a branch of its own.

    A channel that is no voltage, such as breathing, is scaled so that features come out in its
    own unit. A kind that sets ``takes_samples_as_sent`` gets it unscaled.
    """

    takes_samples_as_sent: ClassVar[bool] = False

    @property
    def place(self) -> Derived:
        """Where on the cap it listens. With no electrodes, that is at the default ones."""
        return Derived()

    @property
    def defaults_to_whole_cap(self) -> bool:
        """Whether its default electrodes are all the EEG, in place of those of ``[bands]``."""
        return False

    def preprocessing(self, usual: Preprocessing, sfreq: float, context: Context) -> Preprocessing:
        """Return what comes before its stage, or raise a ``ConfigError`` if it cannot run there."""
        return usual

    @abstractmethod
    def supports(self, electrodes: Support, context: Context) -> tuple[Support, ...]:
        """Return what the artifact gate must judge: these electrodes, with their frequencies."""

    @abstractmethod
    def build(self, source: StageSource) -> Stage:
        """Return a fresh stage, with one output channel for each of its definitions."""

    def planting(self, name: str, source: StageSource, values: FittedValues) -> Planting | None:
        """Return how to change the EEG so that its feature ``name`` rises, if that is known.

        The bench and a study's rehearsal need this. ``values`` are the person's own.
        """
        return None
