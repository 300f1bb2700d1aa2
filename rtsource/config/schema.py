"""The tables and keys of a config."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PrivateAttr

from rtsource.config.blocks import schedule_in_file_order, schedule_of
from rtsource.config.migration import CONFIG_VERSION
from rtsource.config.shaping import Shaped, ShapingSettings
from rtsource.core.loop_delay import LoopDelay, Sense
from rtsource.core.mistakes import Mistake
from rtsource.core.settings import Settings, parse_settings
from rtsource.features.kinds.personal import PersonalKind
from rtsource.features.kinds.registry import AnyKind
from rtsource.features.kinds.stimulus import StimulusKind, StimulusName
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
    """How the EEG stream and the marker streams are read.

    Attributes
    ----------
    block_s
        The EEG is processed in small pieces of at most this many seconds, and the feedback is
        updated once for each piece. The default gives 50 updates a second or more.
    markers
        The names of the marker streams to record. By default, every marker stream on the network is
        recorded.
    """

    block_s: float = Field(default=0.02, gt=0, le=0.1)
    markers: tuple[str, ...] | None = None


class CleanSettings(Settings):
    """Filtering and artifact removal, before the features are computed.

    Features that come from a trained model do not use this table. They get the preprocessing that
    the model was trained with.

    Attributes
    ----------
    highpass_hz
        The cutoff of the high-pass, a second-order Butterworth filter.
    notch_hz
        The mains frequency to remove, 50 or 60, with a notch that is 2 Hz wide. By default there is
        no notch.
    lowpass_hz
        The cutoff of the low-pass, a fourth-order Butterworth filter. By default there is none.
    reference
        ``recorded`` keeps the amplifier's reference, and ``average`` re-references to the mean of
        all EEG channels. ``auto`` keeps the recorded reference, unless the amplifier says that it
        has subtracted none.
    remove_blinks
        Whether to learn the participant's blinks and subtract them, so that the feedback goes on
        through a blink.
    asr_cutoff
        Turns on artifact subspace reconstruction (ASR), with this cutoff in standard deviations. 20
        is usual. By default ASR is off.
    """

    highpass_hz: PositiveFloat = 1.0
    notch_hz: PositiveFloat | None = None
    lowpass_hz: PositiveFloat | None = None
    reference: Literal["auto", "recorded", "average"] = "auto"
    remove_blinks: bool = True
    asr_cutoff: PositiveFloat | None = None


class PluginSettings(Settings):
    """A processing stage from another package, which adds features of its own.

    Attributes
    ----------
    name
        The name under which that package registers it, in the entry-point group
        ``rtsource.stages``.
    options
        The keyword arguments that the stage is made with.
    """

    name: str
    options: dict[str, Any] = {}


class Carried(Settings):
    """What a session took over from the participant's earlier one.

    rtsource fills this table in when it stores a session's config. Do not write it yourself.

    Attributes
    ----------
    session
        The name of the earlier session.
    personal
        The personal values that were taken over, by name.
    thresholds
        The last threshold of each trained feature and direction, if those were taken over.
    """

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
        The release whose defaults this file means. A file that gives an earlier number keeps the
        defaults of that time.
    name
        What records and reports call the protocol. In a file, the default is the file's name.
    description
        One line about the protocol, for the lists of protocols.
    carry
        What a participant's next session takes over from this one: the ``personal`` values, the
        last ``thresholds``, or both. A study does that by itself. Outside a study, name the earlier
        session when you start the next.
    carried
        What was taken over from an earlier session. rtsource fills this in.
    code
        The text of each Python file that a feature names. rtsource fills this in, so that a stored
        config is complete.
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
    stimuli: dict[StimulusName, StimulusKind] = Field({}, max_length=8)
    stages: tuple[PluginSettings, ...] = ()
    feedback: FeedbackSettings = FeedbackSettings()
    blocks: tuple[Block, ...] = ()
    display: DisplaySettings = DisplaySettings()
    osc: OscSettings | None = None
    carry: tuple[Literal["personal", "thresholds"], ...] = ()
    carried: Carried | None = None
    shaping: ShapingSettings | None = None
    shaped: Shaped | None = None
    loop: LoopDelay | None = None
    code: dict[str, str] = {}
    _is_trusted: bool = PrivateAttr(False)

    @property
    def may_run_code(self) -> bool:
        """Whether its code, if any, was read from the user's files or is vouched for."""
        return self._is_trusted or not self.code

    @property
    def named_channels(self) -> tuple[str, ...]:
        """Every channel that its bands, features, personal values and stimuli name."""
        kinds: list[AnyKind] = [self.bands, *self.bands.extra.values()]
        kinds += [*self.features.values(), *self.personal.values(), *self.stimuli.values()]
        return tuple(name for kind in kinds for name in kind.named_channels)

    @property
    def stimuli_in_force(self) -> dict[str, StimulusKind]:
        """Its stimuli, allowing for the measured delay of the loop."""
        return {name: table.allowing_for(self.loop) for name, table in self.stimuli.items()}

    @property
    def senses(self) -> tuple[Sense, ...]:
        """What of its stimuli the display is to play."""
        return tuple(sorted({table.play for table in self.stimuli.values() if table.play}))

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
