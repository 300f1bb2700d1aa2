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
    """A limit on a feature. In a file, a bare number stands for a fixed one.

    Attributes
    ----------
    kind
        ``fixed`` is at ``value``. ``percentile`` comes from the latest baseline, and ``adaptive``
        and ``share`` from the last ``window_s`` of clean data.
    percentile
        The share of that data, in percent, which fails to pass the threshold.
    percent
        For ``share``, the share of clean time to reward, with dwell and inhibits allowed for.
    window_s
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
    grace_s
        For this long the value only cannot rise. It then glides to 0, in as long again. With 0, it
        drops at once.
    """

    feature: Formula
    threshold: Limit
    grace_s: Seconds = 0.0


class Chime(Settings):
    """A feature that rings once whenever it has stayed above its threshold for ``dwell_s``."""

    feature: str
    threshold: Limit
    dwell_s: Seconds = 0.5
    refractory_s: Seconds = 3.0


class FeedbackSettings(Settings):
    """How a feature becomes a value from 0 to 1, a level and a reward.

    Attributes
    ----------
    feature
        A name, a formula such as ``theta/beta``, or the weight of each of several.
    standardize
        Whether each term is z-scored against the latest baseline before it is weighted.
    direction
        The way that the feature is trained. A higher value is always the better one.
    scale
        ``linear`` and ``geometric`` spread ``range`` over the value. With ``baseline`` the value is
        the feature's rank in the latest baseline, and with ``recent`` in the last minute.
        ``personal`` fits the person, and follows them slowly. None takes a given range, else a
        baseline, else 0 to 1 for a probability, else ``personal``.
    crossover
        The feature at which a personal scale passes 0.5, in place of the person's median.
    levels, stepped
        The number of levels, and whether the value moves only from level to level.
    update_s
        How long a value is held; 0 gives a new one with every block of samples.
    threshold
        What earns a reward; None is a share of 30% on a personal scale, and the middle of others.
    catch_up
        Whether a share makes up for rewards that were missed, or given too often, earlier on.
    dwell_s, refractory_s
        How long the threshold must be passed first, and the least time between two rewards' starts.
    bridge_s
        How long the value is held, with no reward, through an artifact. Then it is invalid.
    delay_s
        A delay that is added to the feedback.
    display, media
        The form that the participant's display gives it, and for ``media`` the video or music.
    plugin, options
        A rule from the entry points ``rtsource.protocols`` to use instead, and its arguments.
    """

    feature: Formula = "theta_alpha"
    standardize: bool = False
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
    """A marker of one stream. That of ``Session.mark`` and the dashboard is ``operator``."""

    marker: str = Field(min_length=1)
    stream: str = Field(min_length=1)


def _until(until: Any) -> Any:
    if not (until in (None, "command") or isinstance(until, dict | Cue)):
        raise ValueError(f'give "command", or {{ marker = "go", stream = "NAME" }}, not {until!r}.')
    return until if isinstance(until, str | None) else Cue.model_validate(until)


class Block(Settings):
    """One part of a session, or a ``cycle`` of parts; either runs ``repeat`` times.

    Attributes
    ----------
    kind
        Only ``feedback`` gives feedback. A ``baseline`` sets scales and thresholds, and in a
        ``calibration`` the estimators adapt to the participant.
    name
        What the timeline and the reports call it. [default: its kind]
    min_clean
        The share of a baseline's or calibration's duration that must be collected as clean data.
    eyes
        What the block asks for. While the eyes are seen to be otherwise, the input counts as
        unusable, so nothing is earned.
    feature, direction, threshold
        In place of those of ``[feedback]``, for a feedback or transfer block.
    against_s
        The feature counts from its mean over this much clean data at the end of the block before.
    until
        What ends it. ``duration_s`` is then the limit, if it is given.
    jitter_s, shuffle, seed
        Up to this much is added to the duration, and all rounds of a cycle are put in random order.
        A live session draws the seed of each outermost block that has none, and records it.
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
    """Where to send the feedback as OSC too. ``features`` names those to send beside it."""

    port: Annotated[int, Field(ge=1, le=65_535)]
    host: str = Field("127.0.0.1", min_length=1)
    features: tuple[str, ...] = ()
