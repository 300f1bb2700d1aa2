"""Every kind of event, with its fields. The manual's table of events is made from this file.

To add a kind, write its class here and make one where it happens. To read one, test an event with
``isinstance`` or ``match``, or pick them out with :func:`events_of`.

Events are the stored format. Keep each kind's word and the names of its fields, and give a field
that is added later the default None, since earlier sessions lack it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar, dataclass_transform

from rtsource.core.events import Event

AnyEvent = TypeVar("AnyEvent", bound=Event)

_LONGEST_BLOCK_S = 0.1

CATALOGUE: dict[str, type[Event]] = {}
"""The class of each kind, by its word."""


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def catalogued(
    kind: str, *, is_input: bool = False, is_sealed: bool = False, is_only_recorded: bool = False
) -> Callable[[type[AnyEvent]], type[AnyEvent]]:
    """Make a class a frozen dataclass, and enter it in the catalogue. See :class:`Event`."""

    def enter(event_class: type[AnyEvent]) -> type[AnyEvent]:
        if kind in CATALOGUE:
            raise ValueError(f"There is a kind of event {kind!r} already. Choose another word.")
        event_class.kind = kind
        event_class.is_input = is_input
        event_class.is_sealed = is_sealed
        event_class.is_only_recorded = is_only_recorded
        CATALOGUE[kind] = event_class
        return dataclass(frozen=True, kw_only=True)(event_class)

    return enter


def events_of(kind: type[AnyEvent], events: Iterable[Event]) -> list[AnyEvent]:
    """Return the events of one class, in their order."""
    return [event for event in events if isinstance(event, kind)]


def restore_event(stored: Mapping[str, Any]) -> Event:
    """Undo :meth:`Event.stored`, for a log of any version."""
    common = {key: stored[key] for key in ("text", "alarm", "sample")}
    common["command_id"] = stored.get("command_id", "")
    with suppress(KeyError, TypeError):
        return CATALOGUE[stored["kind"]].from_data(stored["data"], **common)
    return UnknownEvent(word=stored["kind"], contents=stored["data"], **common)


@dataclass(frozen=True, kw_only=True)
class UnknownEvent(Event):
    """A stored event that fits no kind of this release. It is shown and exported as it is."""

    word: str
    contents: Mapping[str, Any]

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.word

    @property
    def data(self) -> Mapping[str, Any]:
        return self.contents


# The session


@dataclass(frozen=True, kw_only=True)
class Opening(Event):
    """What an engine notes as it takes up a session, so that a later engine can go on.

    Attributes
    ----------
    device
        The headset that is read directly, if the input is no stream.
    timing
        The stream's longest usual wait, its sample counter, and whether it has usable times.
    ends_at_s
        The length at which the session ends, if it was given one.
    sender
        What finds the same sender again.
    clock_shift
        What is added to the machine's clock to get the session's.
    """

    device: str | None = None
    timing: Sequence[Any] | None = None
    ends_at_s: float | None = None
    sender: Mapping[str, Any] | None = None
    clock_shift: float | None = None


@catalogued("start", is_input=True)
class SessionStarted(Opening):
    """The session began.

    Attributes
    ----------
    late
        Whether its first samples were too old to be fed back.
    """

    late: bool | None = None


@catalogued("resumed")
class SessionResumed(Opening):
    """The session goes on after it was cut off.

    Attributes
    ----------
    away_s
        The time since its last sample.
    is_restart
        Whether the supervisor restarted its engine. Otherwise somebody resumed it.
    """

    away_s: float | None = None
    is_restart: bool | None = None


@catalogued("end")
class SessionEnded(Event):
    """The session ended, and its recording was closed. The text says why.

    Attributes
    ----------
    can_go_on
        True if nobody meant it to end, as at a shutdown, so that it may still be resumed.
    """

    can_go_on: bool | None = None


@catalogued("failed")
class StageFailed(Event):
    """Computing a feature raised an error, which ended the session."""


@dataclass(frozen=True, kw_only=True)
class EngineAlarm(Event):
    """What the supervisor has seen of the engine from outside.

    Attributes
    ----------
    told
        Whether the supervisor raised the alarm before the log had it.
    """

    told: bool | None = None


@catalogued("engine_frozen")
class EngineFrozen(EngineAlarm):
    """The engine stopped answering."""


@catalogued("engine_died")
class EngineDied(EngineAlarm):
    """The engine's process died."""


@catalogued("latency")
class LatencyMeasured(Event):
    """The time from receiving a chunk to publishing its feedback, at the session's end.

    Attributes
    ----------
    median_ms
        The median.
    p99_ms
        The 99th percentile.
    max_ms
        The longest.
    n
        The number of chunks.
    """

    median_ms: float
    p99_ms: float
    max_ms: float | None = None
    n: int | None = None


@catalogued("may_sleep")
class MaySleep(Event):
    """The computer could not be kept awake, so it may go to sleep during the session."""


# Where the feedback arrives


@catalogued("receivers")
class ReceiversChanged(Event):
    """The feedback began to reach other receivers than before, or none.

    Attributes
    ----------
    receivers
        Those of ``display``, ``lsl``, ``osc``, ``http`` and ``python`` that take it from now on.
    form
        The form that the display gives it, if the display is among them.
    ago_s
        How long this has been so. A change is logged only once it has lasted.
    """

    receivers: Sequence[str]
    form: str | None = None
    ago_s: float


@catalogued("feedback_unreceived")
class FeedbackUnreceived(Event):
    """Feedback is being given, and no display and no client takes it."""


@catalogued("display_silent")
class DisplaySilent(Event):
    """The session has sounds, and the participant's display cannot play them."""


@catalogued("display_failing")
class DisplayFailing(Event):
    """The participant's display has closed or cannot give the feedback, but a client takes it."""


@catalogued("display", is_sealed=True, is_only_recorded=True)
class DisplayShowed(Event):
    """What the participant's display says that it showed and sounded, in the last half second.

    Attributes
    ----------
    form
        The form that it gave the feedback.
    stamps
        For about ten moments a second, the stamp of the newest feedback that the display had.
    levels
        The value that could be seen or heard at each, after the display's own smoothing.
    rewards
        1 at each moment at which it had a reward to show.
    chimes
        How many chimes it rang.
    cues
        How often it played the two notes between blocks.
    points
        The points so far, if it shows them.
    heading
        The heading on the screen, if it has changed.
    instruction
        The instruction on the screen, if it has changed.
    stimuli
        The name and the ``aimed_s`` of each stimulus that it played.
    """

    form: str | None
    stamps: Sequence[float]
    levels: Sequence[float]
    rewards: Sequence[int]
    chimes: int
    cues: int
    points: int | None = None
    heading: str | None = None
    instruction: str | None = None
    stimuli: Sequence[tuple[str, float]] | None = None


# Commands


@catalogued("command", is_input=True)
class CommandGiven(Event):
    """The protocol was given a command.

    Attributes
    ----------
    name
        ``pause``, ``resume``, ``threshold`` or ``next_block``.
    value
        Its value, if it takes one.
    """

    name: str
    value: Any


@catalogued("command_refused")
class CommandRefused(Event):
    """A command had no effect. The text says why."""


@catalogued("pause")
class Paused(Event):
    """The session was paused. The timeline stands still, and there is no feedback."""


@catalogued("resume")
class Unpaused(Event):
    """The timeline and the feedback go on after a pause."""


@catalogued("threshold")
class ThresholdSet(Event):
    """The operator set the threshold.

    Attributes
    ----------
    threshold
        The feature's value that earns a reward; None restores the protocol's own.
    """

    threshold: float | None


# The input


@catalogued("gap", is_input=True)
class Gap(Event):
    """Samples are missing, so every window starts afresh.

    Attributes
    ----------
    duration_s
        How long they are missing, by the sender's counter or its timestamps.
    n_missing
        By how many samples the protocol's time moves on.
    """

    duration_s: float | None = None
    n_missing: int


@catalogued("copies_left_out")
class CopiesLeftOut(Event):
    """The counter shows that samples arrive more than once. The copies are left out."""


@catalogued("late", is_input=True)
class SamplesLate(Event):
    """Samples arrive too late to be fed back."""


@catalogued("timely", is_input=True)
class SamplesTimely(Event):
    """Samples arrive in time again."""


@catalogued("clock_jump")
class ClockJumped(Event):
    """The stream's timestamps jumped, although no sample is missing.

    Attributes
    ----------
    duration_s
        The size of the jump.
    """

    duration_s: float


@catalogued("foreign_clock")
class ForeignClock(Event):
    """The stream's timestamps are not on the LSL clock, and are shifted to match it.

    Attributes
    ----------
    offset
        The seconds that are added to them.
    """

    offset: float


@catalogued("lag")
class LastingLag(Event):
    """The samples keep arriving equally late. That is taken as an offset of the sender's clock."""


@catalogued("wrong_rate")
class WrongRate(Event):
    """The stream sends at another rate than it declares.

    Attributes
    ----------
    sfreq
        The rate that was measured, in Hz.
    """

    sfreq: float


@catalogued("stream_stalled")
class StreamStalled(Event):
    """No samples are arriving, or they all come too late."""


@catalogued("stream_lost")
class StreamLost(Event):
    """The connection to the stream or the headset broke."""


@dataclass(frozen=True, kw_only=True)
class SenderNews(Event):
    """News of a stream's sender, with what a later engine needs to find it.

    Attributes
    ----------
    uid
        The LSL ``uid`` of the stream in use.
    by_name
        Whether it was chosen by its name, and not by its ``source_id``.
    passed_over
        The ``uid`` of each stream of that name which is another amplifier.
    source_id
        The ``source_id`` of the stream in use.
    address
        The address of a headset that is read through BrainFlow.
    settings
        The commands that set that headset up.
    """

    uid: str | None = None
    by_name: bool | None = None
    passed_over: Sequence[str] | None = None
    source_id: str | None = None
    address: str | None = None
    settings: Sequence[str] | None = None


@catalogued("stream_back")
class StreamBack(SenderNews):
    """The stream or the headset is connected again."""


@catalogued("namesake")
class NamesakeIgnored(SenderNews):
    """Another stream of the same name is in reach, and is ignored."""


@catalogued("stream_refused")
class StreamRefused(Event):
    """A stream of the same name is refused: it is another amplifier, or another session's."""


@catalogued("stream_changed")
class StreamChanged(Event):
    """The stream came back with another header, and is refused.

    Attributes
    ----------
    changes
        What differs.
    """

    changes: Sequence[str]


# Markers


@dataclass(frozen=True, kw_only=True)
class AnyMarker(Event):
    """A marker, whether it counts or not.

    Attributes
    ----------
    label
        Its text.
    stream
        Its stream, or ``operator``. A recording's markers have none.
    stamp
        Its time on the session's clock.
    ago_s
        How long before the sample of this event the marker fell. It is negative if it fell later.
    duration_s
        How long it lasts. Only a recording's marker can have a duration.
    """

    label: str
    stream: str | None = None
    stamp: float | None = None
    ago_s: float = 0.0
    duration_s: float | None = None

    def time_s(self, sfreq: float) -> float:
        """Return the EEG before it. A marker in an outage stands where the EEG stopped."""
        is_within_block = -_LONGEST_BLOCK_S <= self.ago_s < 0
        return self.sample / sfreq - (self.ago_s if is_within_block else 0.0)


@catalogued("marker", is_input=True)
class MarkerHeard(AnyMarker):
    """A marker arrived, or the operator set one."""


@catalogued("other_marker", is_only_recorded=True)
class OtherMarker(AnyMarker):
    """A marker arrived from another machine, whose stream nobody had chosen."""


@dataclass(frozen=True, kw_only=True)
class MarkerStreamNews(Event):
    """News of a marker stream.

    Attributes
    ----------
    stream
        Its name, with ``@HOST`` if it is another machine's.
    counts
        Whether its markers are used, in the outlets, reports and exports.
    """

    stream: str
    counts: bool


@catalogued("marker_stream")
class MarkerStreamFound(MarkerStreamNews):
    """A marker stream is recorded from now on."""


@catalogued("markers_chosen")
class MarkersChosen(MarkerStreamNews):
    """The operator let another machine's markers count, from the start."""


# Signal quality


@catalogued("marked", is_input=True)
class MarkedBad(Event):
    """Somebody marked channels, or a stretch of the recording, as bad.

    Attributes
    ----------
    channels
        The channels, which are replaced for good.
    label
        The stretch's label.
    ago_s
        How long before the sample of this event the stretch began. It may be negative.
    duration_s
        How long the stretch lasts.
    """

    channels: Sequence[str] | None = None
    label: str | None = None
    ago_s: float | None = None
    duration_s: float | None = None

    def time_s(self, sfreq: float) -> float:
        """Return the EEG before the stretch, which may begin within the next block."""
        return self.sample / sfreq - min(self.ago_s or 0.0, 0.0)


@catalogued("channel_bad")
class ChannelsBad(Event):
    """Channels went bad, and their signal is replaced.

    Attributes
    ----------
    channels
        Their names.
    status
        What is wrong with them.
    """

    channels: Sequence[str]
    status: str


@catalogued("channel_good")
class ChannelsGood(Event):
    """Channels recovered.

    Attributes
    ----------
    channels
        Their names.
    """

    channels: Sequence[str]


@catalogued("line_noise")
class LineNoise(Event):
    """Channels carry strong mains hum.

    Attributes
    ----------
    channels
        Their names.
    hz
        The mains frequency.
    """

    channels: Sequence[str]
    hz: float


@catalogued("samples_repeated")
class SamplesRepeated(Event):
    """The amplifier sends the same buffer over and over, so the input is invalid."""


@catalogued("blinks_learned")
class BlinksLearned(Event):
    """Blinks are removed from now on.

    Attributes
    ----------
    channel
        Where they are largest.
    """

    channel: str


@catalogued("asr_calibrated")
class AsrCalibrated(Event):
    """Artifact subspace reconstruction is calibrated, and cleans from now on."""


@catalogued("scanner")
class ScannerNews(Event):
    """The removal of an MR scanner's artifacts began, or met a problem. The text says which."""


@catalogued("tension")
class TensionBegan(Event):
    """Muscle tension has lasted for some seconds. No reward is given until it is over.

    Attributes
    ----------
    ago_s
        How long ago that may have begun.
    """

    ago_s: float


@catalogued("tension_over")
class TensionOver(Event):
    """Muscle is back at its usual level."""


# The protocol


@catalogued("block")
class BlockBegan(Event):
    """A block began, or began again.

    Attributes
    ----------
    index
        Its place in the timeline, from 0.
    block_kind
        Its kind, such as ``baseline`` or ``feedback``.
    name
        Its name.
    duration_s
        Its planned length; None if it lasts until a command or a marker.
    instruction
        What the participant is told.
    direction
        The direction that it trains, if it has its own.
    """

    index: int
    block_kind: str = field(metadata={"stored_as": "kind"})
    name: str
    duration_s: float | None
    instruction: str
    direction: str | None = None


@catalogued("block_ended_early")
class BlockEndedEarly(Event):
    """The operator ended a block that was not waiting for that.

    Attributes
    ----------
    index
        Its place in the timeline, from 0.
    elapsed_s
        How long it had run.
    """

    index: int
    elapsed_s: float


@catalogued("protocol_finished")
class ProtocolFinished(Event):
    """The last block ended."""


@dataclass(frozen=True, kw_only=True)
class BaselineShort(Event):
    """A baseline or a calibration has too little clean data.

    Attributes
    ----------
    index
        The block's place in the timeline.
    clean_s
        The clean data that it has.
    lost_s
        The time that it lost, by cause.
    """

    index: int
    clean_s: float
    lost_s: Mapping[str, float]


@catalogued("baseline_extended")
class BaselineExtended(BaselineShort):
    """A baseline or a calibration goes on until it has enough clean data."""


@catalogued("baseline_repeated")
class BaselineRepeated(BaselineShort):
    """A baseline or a calibration starts again, since it still had too little clean data."""


@catalogued("baseline_done")
class BaselineDone(Event):
    """A baseline has set the scale and the threshold.

    Attributes
    ----------
    threshold
        The threshold. A blinded session leaves it out.
    """

    threshold: float | None = None


@catalogued("personal")
class PersonalValueSet(Event):
    """A personal value was fitted, or carried over from an earlier session.

    Attributes
    ----------
    name
        Its name in the config.
    value
        A frequency, a weight for each channel, or for a cFIR the decibels at each frequency.
    quality
        How well it was fitted.
    picture
        The curves from which the fit is drawn.
    """

    name: str
    value: float | dict[str, float]
    quality: str | None = None
    picture: Mapping[str, Any] | None = None


@catalogued("fit_failed")
class FitFailed(Event):
    """A personal value could not be fitted, so its block starts again.

    Attributes
    ----------
    index
        The block's place in the timeline.
    """

    index: int


@catalogued("trial_void")
class TrialVoid(Event):
    """A trial has no value, for want of clean data just before it.

    Attributes
    ----------
    index
        The trial's place in the timeline.
    """

    index: int


@catalogued("reward", is_sealed=True)
class RewardEarned(Event):
    """A reward began.

    Attributes
    ----------
    count
        How many there have been.
    """

    count: int


@catalogued("chime", is_sealed=True)
class ChimeRang(Event):
    """A chime sounded.

    Attributes
    ----------
    name
        Its feature.
    """

    name: str


@catalogued("shaped", is_sealed=True)
class VisitShaped(Event):
    """Shaping has set this visit's stage and threshold. The text gives the reason.

    Attributes
    ----------
    stage
        The stage of the course.
    percentile
        The percentile of the day's baseline at which the threshold stands, if it is such a one.
    is_overridden
        Whether the operator chose either, in place of the protocol's rule.
    """

    stage: str
    percentile: float | None = None
    is_overridden: bool = False


@catalogued("thresholds_carried")
class ThresholdsCarried(Event):
    """The last threshold of the person's earlier session replaces the protocol's own."""


@catalogued("thresholds")
class LastThresholds(Event):
    """The thresholds at the session's end, for the person's next session.

    Attributes
    ----------
    by_condition
        Each condition's threshold. The log holds these directly as the event's data.
    """

    by_condition: Mapping[str, float]

    @property
    def data(self) -> Mapping[str, Any]:
        return self.by_condition

    @classmethod
    def from_data(cls, data: Mapping[str, Any], **common: Any) -> Self:
        return cls(by_condition=data, **common)


@dataclass(frozen=True, kw_only=True)
class Trouble(Event):
    """Feedback that a participant cannot learn from. The text names a cure."""


@catalogued("eyes_closed")
class EyesClosed(Trouble):
    """The eyes seem closed in a block that asks for open ones, so there is no feedback."""


@catalogued("eyes_opened")
class EyesOpened(Event):
    """The eyes are no longer taken for closed."""


@catalogued("feedback_withheld")
class FeedbackWithheld(Trouble):
    """Feedback or its reward has been withheld for much of the time."""


@catalogued("feedback_stuck")
class FeedbackStuck(Trouble):
    """Feedback is stuck at one end of its scale."""


@catalogued("never_rewarded")
class NeverRewarded(Trouble):
    """The participant has not been rewarded for a while."""


@catalogued("always_rewarded")
class AlwaysRewarded(Trouble):
    """The participant has been rewarded nearly all the time."""


@catalogued("trouble_over")
class TroubleOver(Event):
    """Feedback is no longer withheld, stuck, never rewarded or always rewarded.

    Attributes
    ----------
    trouble
        The kind of the alarm that has ended.
    """

    trouble: str = field(metadata={"stored_as": "kind"})


# Stimuli


@catalogued("stimulus", is_sealed=True, is_only_recorded=True)
class StimulusAimed(Event):
    """A stimulus was aimed at a phase. Its ``sample`` is when that was decided.

    Attributes
    ----------
    name
        That of its table.
    aimed_s
        The moment at which the phase was expected, in seconds of the recording.
    phase_deg
        That phase. A control's differs from the table's.
    delay_s
        How long before that moment it was announced as due, to allow for the device's delay.
    """

    name: str
    aimed_s: float
    phase_deg: float
    delay_s: float


@catalogued("stimulus_announced", is_sealed=True, is_only_recorded=True)
class StimulusAnnounced(Event):
    """A live session announced a stimulus. One that was aimed too late for that has no such event.

    Attributes
    ----------
    name, aimed_s
        Which stimulus it was.
    notice_s
        The time that was left until it was due.
    """

    name: str
    aimed_s: float
    notice_s: float


@catalogued("stimuli_late")
class StimuliLate(Event):
    """Many stimuli are dropped, since their moment has passed before they can be given."""


# Estimators


@catalogued("deadline_missed")
class DeadlineMissed(Event):
    """Background work was late, so its result was dropped.

    Attributes
    ----------
    stage
        Whose work it was.
    """

    stage: str


@catalogued("worker_died")
class WorkerDied(Event):
    """The process for background work died, and is restarted."""


@catalogued("worker_stuck")
class WorkerStuck(Event):
    """The process for background work does not answer."""


@catalogued("code_failed")
class CodeFailed(Event):
    """The user's code raised an error or was too slow.

    Attributes
    ----------
    feature
        The feature that has no value meanwhile.
    """

    feature: str


@catalogued("source_filter")
class SourceFilterRenewed(Event):
    """The Kalman source filter was fitted again.

    Attributes
    ----------
    channels
        The number of channels that it reads.
    centre_hz
        The centre of the rhythm that it expects.
    width_hz
        That rhythm's width.
    snr
        The signal-to-noise ratio that it assumes.
    """

    channels: int
    centre_hz: float
    width_hz: float
    snr: float


@catalogued("amica_adapted")
class AmicaAdapted(Event):
    """AMICA was adapted to the calibration block.

    Attributes
    ----------
    state
        The state that the block was taken for, from 1.
    """

    state: int


@catalogued("amica_not_adapted")
class AmicaNotAdapted(Event):
    """The calibration block had too little clean EEG to adapt AMICA."""


@catalogued("amica_paused")
class AmicaPaused(Event):
    """AMICA has no output, since too many of its channels are bad."""


@catalogued("efp_scale")
class EfpScaled(Event):
    """The calibration block has set the scale of ``efp_z``, or could not.

    Attributes
    ----------
    mean
        The calibration's mean, if it has set the scale.
    sd
        Its standard deviation.
    """

    mean: float | None = None
    sd: float | None = None


@catalogued("decoder_centre")
class DecoderCentred(Event):
    """The decoder was re-centred on the calibration block, or could not be.

    Attributes
    ----------
    logits
        The answer that now counts as even odds.
    """

    logits: Sequence[float] | None = None


# The recording


@catalogued("recording_failing")
class RecordingFailing(Event):
    """The disk is full or slow, so the recording waits in memory."""


@catalogued("recording_resumed")
class RecordingResumed(Event):
    """The recording is being saved again."""


@catalogued("recording_gap")
class RecordingGap(Event):
    """The disk is too far behind, so samples are dropped from the recording."""


@catalogued("recording_moved")
class RecordingMoved(Event):
    """The recording was rescued to another folder. If it can, the first log says so too.

    Attributes
    ----------
    folder
        Where it goes on.
    """

    folder: str | None = None


@catalogued("recording_returned")
class RecordingReturned(Event):
    """The first folder came back and has the whole recording, so the rescued copy was removed."""
