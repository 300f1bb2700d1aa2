"""The tables and keys of a config."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PrivateAttr

from rtsource.config.blocks import schedule_in_file_order, schedule_of
from rtsource.config.migration import CONFIG_VERSION
from rtsource.core.mistakes import Mistake
from rtsource.core.settings import Settings, parse_settings
from rtsource.features.kinds.personal import PersonalKind
from rtsource.features.kinds.registry import AnyKind
from rtsource.features.kinds.theta_alpha import ThetaAlphaKind
from rtsource.features.settings import Name, PersonalValue
from rtsource.io.channels.labels import standard_name
from rtsource.protocol.display_settings import DisplaySettings
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import Block, FeedbackSettings, OscSettings
from rtsource.protocol.timeline import ENDLESS, ScheduledBlock, starts_from_baseline
from rtsource.protocol.trials import conditions
from rtsource.quality.settings import GateSettings, GuardSettings, ScannerSettings, Screening

UNNAMED = "unnamed"


class StreamSettings(Settings):
    """How input is taken in.

    Attributes
    ----------
    block_s
        The longest that a block may be. There is one update for each block.
    markers
        The names of the marker streams to record; by default, all in reach.
    """

    block_s: float = Field(default=0.02, gt=0, le=0.1)
    markers: tuple[str, ...] | None = None


class CleanSettings(Settings):
    """The cleaning before every estimator that has no model; a model brings its own.

    ``auto`` keeps the recorded reference, unless the amplifier says that it has subtracted none.
    """

    highpass_hz: PositiveFloat = 1.0
    notch_hz: PositiveFloat | None = None
    lowpass_hz: PositiveFloat | None = None
    reference: Literal["auto", "recorded", "average"] = "auto"
    remove_blinks: bool = True
    asr_cutoff: PositiveFloat | None = None


class PluginSettings(Settings):
    """A stage from another package, by its name in the entry-point group ``rtsource.stages``."""

    name: str
    options: dict[str, Any] = {}


class Carried(Settings):
    """What a session took over from the participant's earlier one."""

    session: str
    personal: dict[str, PersonalValue] = {}
    thresholds: dict[str, float] = {}

    def describe(self) -> str:
        """Say what was taken over, and what follows from that."""
        sentences = []
        if self.personal:
            sentences.append(
                f"The personal values of {self.session} are used: {', '.join(self.personal)}."
            )
        if self.thresholds:
            values = ", ".join(f"{x:.4g} for {name}" for name, x in self.thresholds.items())
            sentences.append(
                f"The last threshold of {self.session} replaces the protocol's own: {values}."
            )
        if not sentences:
            return f"Nothing is taken from {self.session}: this protocol asks for nothing of it."
        return " ".join(sentences)


class Config(Settings):
    """Everything that decides a session's outputs, beside its input and its models.

    The class that :func:`rtsource.config.load.load_config` returns has the methods' tables too.

    Attributes
    ----------
    format_version
        A file that names an earlier version keeps that version's defaults.
    name
        What records and reports call the protocol. In a file, the default is the file's name.
    carry
        What a participant's next session takes over. A study does that by itself.
    code, carried
        The text of each file that ``features`` name, and what was taken over. Both are filled in,
        so that a stored config is whole.
    """

    methods: ClassVar[Sequence[Any]] = ()

    format_version: int = Field(default=CONFIG_VERSION, ge=1)
    name: str = UNNAMED
    description: str = ""
    stream: StreamSettings = StreamSettings()
    scanner: ScannerSettings | None = None
    quality: GuardSettings = GuardSettings()
    gate: GateSettings = GateSettings()
    clean: CleanSettings = CleanSettings()
    bands: ThetaAlphaKind = ThetaAlphaKind()
    features: dict[Name, AnyKind] = Field({}, max_length=64)
    personal: dict[Name, PersonalKind] = Field({}, max_length=16)
    stages: tuple[PluginSettings, ...] = ()
    feedback: FeedbackSettings = FeedbackSettings()
    blocks: tuple[Block, ...] = ()
    display: DisplaySettings = DisplaySettings()
    osc: OscSettings | None = None
    carry: tuple[Literal["personal", "thresholds"], ...] = ()
    carried: Carried | None = None
    code: dict[str, str] = {}
    _is_trusted: bool = PrivateAttr(False)

    @property
    def may_run_code(self) -> bool:
        """Whether its code, if any, was read from the user's files or is vouched for."""
        return self._is_trusted or not self.code

    @property
    def named_channels(self) -> tuple[str, ...]:
        """Every channel that its bands, features and personal values name."""
        kinds: list[AnyKind] = [self.bands, *self.bands.extra.values()]
        kinds += [*self.features.values(), *self.personal.values()]
        return tuple(name for kind in kinds for name in kind.named_channels)

    @property
    def schedule(self) -> tuple[ScheduledBlock, ...]:
        """Its blocks as they run, with repeats and cycles written out."""
        return schedule_of(self.blocks)

    @property
    def has_baseline(self) -> bool:
        """Whether a baseline comes before any feedback."""
        return starts_from_baseline(self.schedule)

    @property
    def trained_features(self) -> tuple[str, ...]:
        """The features that earn something, as against those that only inhibit."""
        formulas = [block.feature or self.feedback.feature for block in self.scored_blocks()]
        formulas += [chime.feature for chime in self.feedback.chimes]
        return tuple(dict.fromkeys(name for each in formulas for name in Formula(each).inputs))

    def scored_blocks(self) -> tuple[ScheduledBlock, ...]:
        """Return one block of each way in which the protocol trains, in the order of its file."""
        return tuple(conditions(schedule_in_file_order(self.blocks)).values()) or (ENDLESS,)

    def trusting(self, trust: bool) -> "Config":
        """Return this config, with leave to run the code that it keeps if ``trust`` gives that."""
        copy = self.model_copy()
        copy._is_trusted |= trust
        return copy

    @property
    def screening(self) -> Screening:
        """What of it trainers and analyses obey."""
        return Screening(quality=self.quality, gate=self.gate)

    def calibration_mistakes(self, key: str) -> list[Mistake]:
        """Return the mistake of a key that waits for a calibration block, if there is none."""
        if any(block.kind == "calibration" for block in self.schedule):
            return []
        return [Mistake(key, "this needs a block of the kind 'calibration'. Add one.")]

    def with_channels(self, channels: Sequence[str] | None) -> "Config":
        """Return this config with other theta/alpha electrodes."""
        if channels is None:
            return self
        given = self.bands.model_dump(exclude_unset=True)
        bands = parse_settings(ThetaAlphaKind, {**given, "channels": channels}, "`channels=`")
        # A pair such as C3-M2 stays whole: only the cap can tell what it means.
        spelt = tuple(name if "-" in name else standard_name(name) for name in bands.channels or ())
        bands = bands.model_copy(update={"channels": spelt})
        return self.model_copy(update={"bands": bands})
