"""``[shaping]``: how a protocol changes between one person's visits."""

from typing import Any, Self

from pydantic import Field, model_validator

from rtsource.core.event_catalogue import VisitShaped
from rtsource.core.settings import Settings
from rtsource.protocol.settings import Block, FeedbackSettings

MAX_STAGE_NAME = 60
_MAX_STAGES = 20


class CourseStage(Settings):
    """A later stage of a course. It begins once any one of its ``after`` keys is met.

    Attributes
    ----------
    name
        What the dashboard and the reports call it.
    after_visits
        It begins after this many visits in the stage before.
    after_good_visits
        It begins after this many good visits in a row in the stage before.
    after_percentile
        It begins after a good visit at this percentile, or at a higher one.
    feedback
        The keys of ``[feedback]`` that differ from the protocol's own. With a ``threshold`` here,
        the percentile starts again from that. Otherwise it goes on from where it stood.
    blocks
        In place of the protocol's own blocks.
    """

    name: str = Field(min_length=1, max_length=MAX_STAGE_NAME)
    after_visits: int | None = Field(None, ge=1, le=1000)
    after_good_visits: int | None = Field(None, ge=1, le=1000)
    after_percentile: float | None = Field(None, gt=0, lt=100)
    feedback: dict[str, Any] = {}
    blocks: tuple[Block, ...] = ()

    @model_validator(mode="after")
    def _check_beginning(self) -> Self:
        if not (self.after_visits or self.has_criterion):
            raise ValueError(
                "say when it begins, with after_visits, after_good_visits or after_percentile."
            )
        return self

    @property
    def has_criterion(self) -> bool:
        """Whether its beginning depends on how well the person does."""
        return bool(self.after_good_visits or self.after_percentile)


class ShapingSettings(Settings):
    """Makes the threshold harder after a good visit, and easier after a poor one.

    What moves is the ``percentile`` of ``feedback.threshold``. So each visit's threshold counts
    from that day's own baseline. The protocol as it is written is the first visit.

    Attributes
    ----------
    step
        How far the percentile moves after one visit. With 0, only the stages change.
    good_percent
        A visit is good if at least this share of its feedback was rewarded.
    poor_percent
        A visit is poor if at most this share of its feedback was rewarded.
    lowest_percentile, highest_percentile
        The steps stop at these.
    first_stage
        The name of the protocol as it is written, before any of ``stages``.
    """

    step: float = Field(5.0, ge=0, le=50)
    good_percent: float = Field(40.0, ge=0, le=100)
    poor_percent: float = Field(20.0, ge=0, le=100)
    lowest_percentile: float = Field(20.0, gt=0, lt=100)
    highest_percentile: float = Field(95.0, gt=0, lt=100)
    first_stage: str = Field("start", min_length=1, max_length=MAX_STAGE_NAME)
    stages: tuple[CourseStage, ...] = Field((), max_length=_MAX_STAGES)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.poor_percent >= self.good_percent:
            raise ValueError(
                f"poor_percent ({self.poor_percent:g}) must lie below good_percent "
                f"({self.good_percent:g})."
            )
        if self.lowest_percentile >= self.highest_percentile:
            raise ValueError(
                f"lowest_percentile ({self.lowest_percentile:g}) must lie below "
                f"highest_percentile ({self.highest_percentile:g})."
            )
        names = [name.casefold() for name in self.stage_names]
        if len(set(names)) < len(names):
            raise ValueError("two stages have one name. Give each its own.")
        return self

    @property
    def stage_names(self) -> list[str]:
        """All stages in order, the first included."""
        return [self.first_stage, *(stage.name for stage in self.stages)]


class Shaped(Settings):
    """What shaping made of one visit.

    rtsource fills this table in when it stores a session's config. Do not write it yourself.

    Attributes
    ----------
    stage, percentile
        The visit's stage, and its threshold's percentile if it has one.
    reason
        Why, in words. An override is named here too, with what the rule had given.
    is_overridden
        Whether the operator chose the stage or the percentile.
    is_sealed
        True in a blinded study. The percentile and the reason are then only in the encrypted log.
    written_feedback, written_blocks
        The protocol's own, from which the next visit is shaped.
    """

    stage: str
    percentile: float | None = None
    reason: str
    is_overridden: bool = False
    is_sealed: bool = False
    written_feedback: FeedbackSettings
    written_blocks: tuple[Block, ...]

    def event(self) -> VisitShaped:
        """Return it as a session logs it."""
        return VisitShaped(
            self.reason,
            stage=self.stage,
            percentile=self.percentile,
            is_overridden=self.is_overridden,
        )
