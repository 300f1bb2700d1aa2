"""From what a lab asks for to a study's design. The command, Python and the page all come here."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import ConfigDict

from rtsource.config.files import ConfigLike
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Settings, parse_settings
from rtsource.store.sealing import StudyKey
from rtsource.study.create import Proposal, create_study
from rtsource.study.ledger.design import (
    FEEDBACK_OUTCOMES,
    ArmKind,
    StudyDesign,
    is_reserved,
    spelt_as_in,
)
from rtsource.study.study import Study

logger = logging.getLogger(__name__)


class StudyOptions(Settings):
    """The options of a new study that name no file."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    participants: int
    """In all arms together."""
    sessions: int
    """For each participant."""
    sham: str | None = None
    """`yoked`, `control`, `random-phase` or `opposite-phase`, for the arms `real` and `sham`."""
    control: str | None = None
    """The feature that a control sham trains instead."""
    arm: dict[str, str] = {}
    """In place of `sham`: each arm's `real`, `control:FEATURE` or other sham, by its name."""
    ratio: dict[str, int] = {}
    """Each arm's share, where that is not 1."""
    stratum: dict[str, list[str]] = {}
    """The levels of each factor within which the arms are balanced."""
    outcome: dict[str, str] = {}
    """For each outcome from outside, whether `lower` or `higher` is better."""
    follow_up: list[str] = []
    """The time points that come after `before` and `after`."""
    primary: str | None = None
    """The outcome that decides the study."""
    open_label: bool = False
    """Hide no arm."""
    allow_unvalidated: bool = False
    """Take models that are simulated or at chance level."""
    simulated: bool = False
    """Make a rehearsal."""
    seed: int | None = None
    """Fixes a rehearsal's allocation."""


def create_as_asked(
    folder: Path,
    options: StudyOptions,
    *,
    config: ConfigLike,
    key: StudyKey,
    key_path: Path | None,
    models: Mapping[str, Path],
    pilots: Sequence[Path],
    progress: Progress = no_progress,
) -> Study:
    """Create a study. A rehearsal that was given no pilots gets simulated ones."""
    design = design_of(options)
    proposal = Proposal(
        folder=folder,
        key=key,
        key_path=key_path,
        design=design,
        config=load_config(config).model_dump(mode="json"),
        models=models,
        pilots=pilots,
        simulated=options.simulated,
        seed=options.seed,
    )
    if options.simulated and design.n_yoked and not pilots:
        from rtsource.study.rehearsal import create_with_simulated_pilots

        study = create_with_simulated_pilots(proposal, progress)
    else:
        study = create_study(proposal)
    _warn_about_the_primary(design)
    return study


def design_of(options: StudyOptions) -> StudyDesign:
    """Return the design that these options ask for, or refuse them."""
    if options.seed is not None and options.seed < 0:
        raise ConfigError(f"`seed=` is {options.seed}. Give a whole number from 0 up.")
    arms = _arms(options)
    fields = {
        "participants": options.participants,
        "sessions": options.sessions,
        "arms": arms,
        "strata": options.stratum,
        "open_label": options.open_label or len(arms) == 1,
        "primary": _primary(options),
        "allow_unvalidated": options.allow_unvalidated or options.simulated,
        **clinical_fields(options.outcome, options.follow_up),
    }
    return parse_settings(StudyDesign, fields, "The study's design")


def clinical_fields(outcome: Mapping[str, str], follow_up: Sequence[str]) -> dict[str, Any]:
    """Return directions and follow-ups as they were typed, as the fields of a design."""
    return {
        "outcomes": {name.strip(): way.strip().casefold() for name, way in outcome.items()},
        "follow_ups": [name.strip() for name in follow_up],
    }


def _arms(options: StudyOptions) -> list[dict[str, Any]]:
    if options.arm and (options.sham or options.control):
        raise ConfigError("`arm=` names every arm. Leave out `sham=` and `control=`.")
    if not options.arm and (options.sham == "control") != bool(options.control):
        raise ConfigError(
            "`sham=control` and `control=FEATURE` go together. Give both, or neither."
        )
    kinds = options.arm
    if not kinds:
        sham = f"control:{options.control}" if options.control else options.sham or "yoked"
        kinds = {"real": "real", "sham": sham}
    unknown = options.ratio.keys() - kinds.keys()
    if unknown:
        raise ConfigError(
            f"`ratio=`: there is no arm {list_some(sorted(unknown))}. Use {list_some(kinds)}."
        )
    arms = []
    for name, text in kinds.items():
        kind, _, feature = (part.strip() for part in text.partition(":"))
        if kind not in get_args(ArmKind) or (kind == "control") != bool(feature):
            raise ConfigError(
                f"The arm {name} is {text!r}. Give real, yoked or control:FEATURE, or for stimuli "
                "random-phase or opposite-phase."
            )
        ratio = options.ratio.get(name, 1)
        arms.append({"name": name, "kind": kind, "feature": feature or None, "ratio": ratio})
    return arms


def _primary(options: StudyOptions) -> str | None:
    """Return the primary outcome as its own declaration spells it."""
    if options.primary is None:
        return None
    primary = options.primary.strip()
    known = [*(name.strip() for name in options.outcome), *FEEDBACK_OUTCOMES]
    spelt = spelt_as_in(primary, known)
    if spelt:
        return spelt
    if options.outcome or is_reserved(primary):
        raise ConfigError(
            f"`primary=`: the study has no outcome {primary!r}.{suggest(primary, known)} Name one "
            "that is given with `outcome=`, or one of the feedback, such as success."
        )
    return primary


def _warn_about_the_primary(design: StudyDesign) -> None:
    if design.outcomes and design.primary is None:
        logger.warning(
            "Regulation decides this study, and %s will be exploratory. If a score is to decide "
            "it, create it again with `primary=`.",
            list_some(design.outcomes),
        )
    elif design.primary and design.primary not in (*design.outcomes, *FEEDBACK_OUTCOMES):
        logger.warning(
            "Nobody has said which way %s is better. The result is confirmatory only if that is "
            "declared before the study is unblinded, with 'rtsource study declare'.",
            design.primary,
        )
