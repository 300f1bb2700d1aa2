"""``[feedback]``, ``[[blocks]]`` and ``[osc]``. The defaults are ``monitor``."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from rtsource.core.settings import Settings
from rtsource.features.expression import Expression
from rtsource.features.settings import Range, Seconds
from rtsource.protocol.display_forms import Display
from rtsource.protocol.distribution import FOLLOWED_S

MAX_DURATION_S = 86_400.0
MAX_REPEAT = 1000
SCORED_KINDS = ("feedback", "transfer")

BlockKind: TypeAlias = Literal["calibration", "baseline", "feedback", "rest", "transfer"]
Direction: TypeAlias = Literal["up", "down"]


def _formula(formula: Any) -> Any:
    terms = {formula: 1.0} if isinstance(formula, str) else formula
    if not isinstance(terms, dict) or not terms:
        raise ValueError(
            'give a name, a formula such as "theta/alpha", or weights such as '
            f"{{ alpha = 1, efp = -0.5 }}, not {formula!r}."
        )
    for term, weight in terms.items():
        if not Expression(str(term)).inputs:
            raise ValueError(f"{term!r} reads no feature. Name one.")
        if type(weight) not in (int, float) or not 0 < abs(weight) < float("inf"):
            raise ValueError(f"the weight of {term} must be a number but 0, not {weight!r}.")
    return formula


def _number_as_fixed(threshold: Any) -> Any:
    return {"kind": "fixed", "value": threshold} if type(threshold) in (int, float) else threshold


Formula: TypeAlias = Annotated[str | dict[str, float], BeforeValidator(_formula)]


class Threshold(Settings):
    """The level that a feature must pass. A bare number stands for a fixed threshold.

    Attributes
    ----------
    kind
        ``fixed`` stays at ``value``. ``percentile`` is set once from the latest baseline.
        ``adaptive`` follows a percentile of the recent EEG. ``share`` moves so that a given share
        of the time is rewarded.
    value
        For ``fixed``: the threshold, in the feature's own unit.
    percentile
        For ``percentile`` and ``adaptive``: the percentage of the data that fails to pass the
        threshold. With 70, the best 30% passes.
    percent
        For ``share``: the percentage of the clean time to reward. The dwell time and the inhibits
        are allowed for.
    window_s
        How many seconds of recent clean EEG an ``adaptive`` or ``share`` threshold follows.
        [default: 30, and for ``share`` 120]
    """

    kind: Literal["fixed", "percentile", "adaptive", "share"]
    value: float | None = None
    percentile: Annotated[float, Field(gt=0, lt=100)] | None = None
    percent: Annotated[float, Field(ge=1, le=99)] | None = None
    window_s: Annotated[float, Field(ge=5, le=3600)] = 30.0

    @model_validator(mode="before")
    @classmethod
    def _follow_a_share_slowly(cls, values: Any) -> Any:
        is_share = isinstance(values, dict) and values.get("kind") == "share"
        return {"window_s": FOLLOWED_S, **values} if is_share else values

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        needed = {"fixed": "value", "share": "percent"}.get(self.kind, "percentile")
        others = [key for key in ("value", "percentile", "percent") if key != needed]
        given = [key for key in others if getattr(self, key) is not None]
        if getattr(self, needed) is None or given:
            other = (given or others)[0]
            raise ValueError(f'kind = "{self.kind}" takes the key {needed}, and not {other}.')
        return self


Limit: TypeAlias = Annotated[Threshold, BeforeValidator(_number_as_fixed)]


class Inhibit(Settings):
    """A feature that withholds the reward while it is above its threshold.

    Attributes
    ----------
    feature
        The feature to watch, by its name or as a formula.
    threshold
        The level above which it withholds the reward, in any form that ``feedback.threshold``
        takes.
    grace_s
        How long the inhibit may last before it lowers the value. Until then it only keeps the value
        from rising. The value then glides to 0 over the same time again. With 0, it drops at once.
    """

    feature: Formula
    threshold: Limit
    grace_s: Seconds = 0.0


class Chime(Settings):
    """A feature that rings once whenever it has stayed above its threshold for ``dwell_s``.

    Attributes
    ----------
    feature
        The name of the feature to watch.
    threshold
        The level that it must pass, in any form that ``feedback.threshold`` takes.
    dwell_s
        How long it must stay above the threshold before the chime rings.
    refractory_s
        The least time between two chimes.
    """

    feature: str
    threshold: Limit
    dwell_s: Seconds = 0.5
    refractory_s: Seconds = 3.0


class FeedbackSettings(Settings):
    """How a feature becomes a value from 0 to 1, a level and a reward.

    Attributes
    ----------
    feature
        What is trained. Give the name of a feature, a formula such as ``"theta/beta"``, or weights
        such as ``{ alpha = 1, efp = -0.5 }``. In a formula, ``z(theta)`` is theta's own z-score
        against the latest baseline.
    standardize
        Whether each of the weighted terms is z-scored against the latest baseline first. A term
        must then be one quantity, such as a feature or a ratio. For anything else, use ``z()``.
    recentre
        Whether the feedback counts the feature from its level at rest. That level is measured in
        each calibration, baseline and rest, and stands still during feedback. The scale and the
        threshold count from it too. The recorded feature is not changed.
    direction
        Whether the participant should raise the feature or lower it. Either way, a higher feedback
        value is the better one.
    scale
        How the feature is turned into a value from 0 to 1. ``personal`` fits the scale to the
        person, and follows them slowly. ``linear`` and ``geometric`` give the feature's place
        within ``range``. ``baseline`` gives its rank within the latest baseline, and ``recent``
        within the last minute. By default a given ``range`` is used, or else a baseline that comes
        before the feedback. With neither, a probability is shown as it is, and any other feature
        gets a ``personal`` scale.
    range
        The two ends of a ``linear`` or ``geometric`` scale, as ``[low, high]`` in the feature's own
        unit.
    crossover
        The level of the feature at which a personal scale gives 0.5. By default that is the
        person's median.
    levels
        The number of steps into which the value is divided, for the output ``level``.
    stepped
        Whether the value itself jumps from step to step, in place of moving smoothly.
    update_s
        How long each value is held before the next is shown. With 0, the value changes with every
        update.
    threshold
        What earns a reward: a number, or a table with the keys of ``feedback.threshold``. By
        default a personal scale rewards 30% of the time, and any other scale rewards its upper
        half.
    catch_up
        Whether a ``share`` threshold eases after too few rewards, and tightens after too many, so
        that the whole session comes near its share.
    dwell_s
        How long the feature must stay past the threshold before the reward begins.
    refractory_s
        The least time between the starts of two rewards.
    bridge_s
        How long the value is held still through an artifact, with no reward. If the artifact lasts
        longer, the feedback turns invalid.
    delay_s
        An extra delay before the feedback is given, for experiments on latency.
    display
        How the participant's display shows or sounds the value.
    media
        For the display ``media``: the name of the video or music file, in the folder ``media``.
    plugin
        The name of a reward rule from another package, in the entry-point group
        ``rtsource.protocols``. It replaces the scale, the threshold, the inhibits and the chimes.
    options
        The keyword arguments that the ``plugin`` is made with.
    """

    feature: Formula = "theta_alpha"
    standardize: bool = False
    recentre: bool = False
    direction: Direction = "up"
    scale: Literal["linear", "geometric", "baseline", "recent", "personal"] | None = None
    range: Range | None = None
    crossover: float | None = None
    levels: Annotated[int, Field(ge=2, le=1000)] = 10
    stepped: bool = False
    update_s: Seconds = 0.0
    threshold: Limit | None = None
    catch_up: bool = True
    dwell_s: Seconds = 0.25
    refractory_s: Seconds = 0.0
    inhibits: tuple[Inhibit, ...] = ()
    chimes: tuple[Chime, ...] = ()
    bridge_s: Annotated[float, Field(ge=0, le=1)] = 1.0
    delay_s: Seconds = 0.0
    display: Display = "tune"
    media: str | None = Field(None, max_length=255)
    plugin: str | None = None
    options: dict[str, Any] = {}


class Cue(Settings):
    """The marker that ends a block.

    Attributes
    ----------
    marker
        The marker's text.
    stream
        The name of the marker stream that sends it. Markers from ``Session.mark`` and from the
        dashboard have the stream ``operator``.
    """

    marker: str = Field(min_length=1)
    stream: str = Field(min_length=1)


def _until(until: Any) -> Any:
    if not (until in (None, "command") or isinstance(until, dict | Cue)):
        raise ValueError(f'give "command", or {{ marker = "go", stream = "NAME" }}, not {until!r}.')
    return until if isinstance(until, str | None) else Cue.model_validate(until)


class Block(Settings):
    """One part of a session, such as a baseline, or a ``cycle`` of such parts.

    Attributes
    ----------
    kind
        Only ``feedback`` gives feedback. A ``baseline`` sets the scales and thresholds. In a
        ``calibration``, models and filters adapt to the participant. A ``rest`` is a break, and in
        a ``transfer`` block the person tries to regulate without feedback.
    duration_s
        How long the block lasts. Pauses do not count.
    name
        What the timeline and the reports call it. [default: its kind]
    instruction
        What the participant's display says during the block.
    min_clean
        The fraction of a baseline or a calibration that must be clean EEG. The block goes on until
        it has that much.
    eyes
        Whether the eyes should be open or closed. While they are seen to be otherwise, there is no
        feedback and no reward.
    feature
        What this feedback or transfer block trains, in place of ``feedback.feature``.
    direction
        The direction of this block, in place of ``feedback.direction``.
    threshold
        The threshold of this block, in place of ``feedback.threshold``.
    against_s
        Trains the change from just before the block. The mean of the feature over this many clean
        seconds at the end of the previous block is subtracted.
    until
        Ends the block on the operator's ``"command"``, or on a marker. If ``duration_s`` is given
        too, it is the longest that the block may last.
    jitter_s
        A random time of up to this many seconds is added to the duration.
    shuffle
        Whether the blocks of a cycle, with all their repeats, come in random order.
    seed
        The seed of the jitter and the shuffling. Without one, a live session draws a seed and
        records it.
    repeat
        How many times the block or the cycle runs.
    cycle
        A list of blocks that run one after the other, such as feedback and then rest. Beside it,
        give only ``repeat``, ``shuffle`` and ``seed``.
    """

    kind: BlockKind | None = None
    duration_s: Annotated[float, Field(ge=1, le=MAX_DURATION_S)] | None = None
    name: str = Field("", max_length=80)
    instruction: str = Field("", max_length=1000)
    min_clean: Annotated[float, Field(ge=0.1, le=1)] = 0.5
    eyes: Literal["open", "closed"] | None = None
    feature: Formula | None = None
    direction: Direction | None = None
    threshold: Limit | None = None
    against_s: Annotated[float, Field(ge=0.2, le=60)] | None = None
    until: Annotated[Literal["command"] | Cue | None, BeforeValidator(_until)] = None
    jitter_s: Annotated[float, Field(ge=0, le=600)] = 0.0
    shuffle: bool = False
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    repeat: Annotated[int, Field(ge=1, le=MAX_REPEAT)] = 1
    cycle: tuple["Block", ...] = ()

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        is_trial = self.feature or self.direction or self.threshold or self.against_s
        if self.cycle:
            own = self.kind, self.duration_s, self.name, self.instruction, self.eyes, self.until
            if any(own) or is_trial or self.jitter_s:
                raise ValueError(
                    "beside cycle, give only repeat, shuffle and seed. Move the other keys into it."
                )
        elif self._missing_keys():
            raise ValueError(f"a block needs {' and '.join(self._missing_keys())}.")
        elif self.shuffle:
            raise ValueError("only a cycle can be shuffled. Put the blocks in one.")
        elif is_trial and self.kind not in SCORED_KINDS:
            raise ValueError(
                "only feedback and transfer take feature, direction, threshold and against_s."
            )
        return self

    def _missing_keys(self) -> list[str]:
        missing = []
        if not self.kind:
            missing.append("kind")
        if not (self.duration_s or self.until):
            missing.append("duration_s")
        return missing

    @property
    def is_random(self) -> bool:
        """Whether it, or any block in it, is shuffled or jittered."""
        return self.shuffle or self.jitter_s > 0 or any(block.is_random for block in self.cycle)


class OscSettings(Settings):
    """Sends the feedback as Open Sound Control (OSC) messages too.

    Attributes
    ----------
    port
        The UDP port on which the other program listens.
    host
        The computer on which that program runs.
    features
        The names of the features to send beside the feedback.
    """

    port: Annotated[int, Field(ge=1, le=65_535)]
    host: str = Field("127.0.0.1", min_length=1)
    features: tuple[str, ...] = ()
