"""What is fixed when a study is created: the file ``study.json``."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from rtsource._version import FEEDBACK_VERSION, __version__
from rtsource.config.migration import migrate_config
from rtsource.core.errors import ConfigError, DataError, check_version, list_some
from rtsource.core.settings import Settings
from rtsource.features.expression import Expression
from rtsource.features.kinds.stimulus import PhaseControl, describe_control
from rtsource.io.text import is_number
from rtsource.store.format import hash_fields
from rtsource.store.reader import damaged
from rtsource.study.ledger.migration import migrate_record

FORMAT_VERSION = 3
RECORD_FILE = "study.json"

BEFORE = "before"
AFTER = "after"
MOST_OUTCOMES = 50
FEEDBACK_OUTCOMES = (
    "success",
    "gain",
    "slope_between",
    "slope_within",
    "transfer",
    "rewarded",
    "clean_feedback",
    "clean_baseline",
)
"""The outcomes that come from the sessions. All others are scores from outside."""

_COLUMNS_OF_REPORT = ("participant", "arm", "sessions", "ended_early", "withdrawn", "erased")

Direction: TypeAlias = Literal["lower", "higher"]
ArmKind: TypeAlias = Literal["real", "yoked", "control", "random-phase", "opposite-phase"]
OutcomeName: TypeAlias = Annotated[str, Field(min_length=1, max_length=100)]
Word: TypeAlias = Annotated[str, Field(pattern=r"^[^\W_][\w.+-]{0,39}$")]


class Arm(Settings):
    """One arm. A ``control`` trains its ``feature`` instead; a ``yoked`` one replays a pilot.

    The other two kinds of sham keep the real feedback, and aim the stimuli at other phases.
    """

    name: Word
    kind: ArmKind
    feature: str | None = None
    ratio: int = Field(1, ge=1, le=10)

    @field_validator("feature")
    @classmethod
    def _check_feature(cls, feature: str | None) -> str | None:
        if feature is not None and not Expression(feature).inputs:
            raise ValueError(f"{feature!r} reads no feature. Name one.")
        return feature

    @property
    def description(self) -> str:
        """What its feedback is, in words."""
        if self.kind == "real":
            return "real feedback"
        if self.kind == "yoked":
            return "a yoked sham"
        if self.kind == "control":
            return f"a control sham that trains {self.feature}"
        return f"stimuli at {describe_control(self.phase_control)}"

    @property
    def has_real_feedback(self) -> bool:
        """Whether its feedback follows the participant's own trained feature."""
        return self.kind not in ("yoked", "control")

    @property
    def phase_control(self) -> PhaseControl | None:
        """What its stimuli are aimed at. A sham must be sham on every output, those included."""
        if self.kind == "real":
            return None
        return "opposite" if self.kind == "opposite-phase" else "random"


def is_reserved(name: str) -> bool:
    """Return whether a score may not have this name, since a report's table has such a column."""
    return name.casefold() in (*FEEDBACK_OUTCOMES, *_COLUMNS_OF_REPORT)


def spelt_as_in(name: str, known: Iterable[str]) -> str | None:
    """Return the first of the known names that differs from ``name`` in letter case at most."""
    return next((each for each in known if each.casefold() == name.casefold()), None)


class ClinicalOutcomes(Settings):
    """The scores from outside that a study has planned, such as those of a questionnaire.

    Attributes
    ----------
    outcomes
        Which way is better, for each.
    follow_ups
        The time points that come after ``before`` and ``after``.
    """

    outcomes: dict[OutcomeName, Direction] = Field({}, max_length=MOST_OUTCOMES)
    follow_ups: tuple[OutcomeName, ...] = Field((), max_length=10)

    @model_validator(mode="after")
    def _check_outcomes(self) -> Self:
        _refuse_repeats(self.outcomes)
        _refuse_repeats(self.time_points)
        for name in self.outcomes:
            if is_reserved(name):
                raise ValueError(f"the name {name!r} is taken. Give that outcome another.")
        for name in self.follow_ups:
            if is_number(name):
                raise ValueError(f"a follow-up needs a word in its name, such as '{name} months'.")
        return self

    @property
    def time_points(self) -> tuple[str, ...]:
        """All of them, in order."""
        return (BEFORE, AFTER, *self.follow_ups)


class StudyDesign(ClinicalOutcomes):
    """The size of a study, its arms and its outcomes.

    Attributes
    ----------
    strata
        The levels of each factor. The arms are balanced within each combination.
    open_label
        Whether everybody may know the arms.
    primary
        The outcome that decides the study, in place of the protocol's own.
    allow_unvalidated
        Whether a model may be simulated, imported or no better than chance.
    """

    participants: int = Field(ge=1, le=10_000)
    sessions: int = Field(ge=1, le=1000)
    arms: tuple[Arm, ...] = Field(min_length=1, max_length=6)
    strata: dict[Word, Annotated[tuple[Word, ...], Field(min_length=2, max_length=50)]] = Field(
        {}, max_length=5
    )
    open_label: bool = False
    primary: OutcomeName | None = None
    allow_unvalidated: bool = False

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        _refuse_repeats([arm.name for arm in self.arms])
        _refuse_repeats(self.strata)
        for levels in self.strata.values():
            _refuse_repeats(levels)
        if self.participants < len(self.arms):
            raise ValueError(f"{len(self.arms)} arms need as many participants. Plan for more.")
        return self

    @property
    def controls(self) -> tuple[str, ...]:
        """The features that the control arms train."""
        return tuple(arm.feature for arm in self.arms if arm.feature)

    @property
    def n_yoked(self) -> int:
        """How many of the planned participants are yoked."""
        share = sum(arm.ratio for arm in self.arms if arm.kind == "yoked")
        if share == 0:
            return 0
        return max(self.participants * share // sum(arm.ratio for arm in self.arms), 1)

    def stratum_of(self, given: Mapping[str, str]) -> dict[str, str]:
        """Return a person's level of each factor, spelt as in the design."""
        folded = {factor.casefold(): level for factor, level in given.items()}
        found = {}
        for factor, levels in self.strata.items():
            level = spelt_as_in(folded.pop(factor.casefold(), ""), levels)
            if level is None:
                raise ConfigError(
                    f"This study is stratified by {factor}. Give `stratum={factor}=LEVEL`, with "
                    f"one of {', '.join(levels)}."
                )
            found[factor] = level
        if folded:
            raise ConfigError(f"This study has no stratum {list_some(folded)}. Leave that out.")
        return found


def _refuse_repeats(names: Collection[str]) -> None:
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"a name is repeated among {', '.join(names)}. Give each once.")


class StudyRecord(Settings):
    """A study's frozen description.

    Attributes
    ----------
    version, feedback_version
        Of the release that created it.
    config, models
        The resolved config, and the SHA-256 of each model that all participants share.
    donors
        The number of sessions of each pilot participant.
    protocol_hash
        The SHA-256 of the design, the config and the models, to pre-register.
    """

    format_version: int = FORMAT_VERSION
    name: str
    created: str
    version: str = __version__
    feedback_version: int = FEEDBACK_VERSION
    simulated: bool
    design: StudyDesign
    config: dict[str, Any]
    models: dict[str, str]
    donors: dict[str, int]
    protocol_hash: str = Field(pattern="^[0-9a-f]{64}$")
    public_key: str = Field(pattern="^[0-9a-f]{64}$")


def hash_protocol(fields: dict[str, Any]) -> str:
    """Return the hash of a record's ``design``, ``config`` and ``models``."""
    return hash_fields({key: fields[key] for key in ("design", "config", "models")})


def is_study(path: Path) -> bool:
    """Return whether this is a study's folder."""
    return (path / RECORD_FILE).is_file()


def list_studies(folder: Path) -> list[Path]:
    """Return the studies in a folder."""
    return sorted(filter(is_study, folder.iterdir())) if folder.is_dir() else []


def read_study_record(folder: Path) -> tuple[StudyRecord, str]:
    """Return a study's record and the hash of all of it. Refuse one whose protocol was edited.

    The hash is of the config as it is stored, so an older one is migrated only after the check.
    """
    if not is_study(folder):
        raise DataError(
            f"{folder} is not a study: it has no {RECORD_FILE}. "
            "Check the path, or make one with 'rtsource study create'."
        )
    try:
        fields = json.loads((folder / RECORD_FILE).read_bytes())
        check_version(f"Study {folder.name}", fields["format_version"], FORMAT_VERSION)
        is_first = fields["format_version"] == 1
        record = StudyRecord.model_validate(migrate_record(fields) if is_first else fields)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(folder / RECORD_FILE, error) from error
    if hash_protocol(fields) != record.protocol_hash:
        raise DataError(
            f"The protocol in {folder / RECORD_FILE} was changed after it was frozen. "
            "Restore the file, or create a new study."
        )
    return record.model_copy(update={"config": migrate_config(record.config)}), hash_fields(fields)
