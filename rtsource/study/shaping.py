"""Shaping in a study, where it must not give the arm away.

Every arm is shaped by the same rule, on the rewards that the participant was *shown*. So a sham
gets harder and easier just as real feedback does. How a visit went is stored under the run key, at
one length. In a blinded study the percentile never leaves the controller, except in a sealed event.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtsource.config.course_stages import in_later_stages
from rtsource.config.schema import Config
from rtsource.core.event_catalogue import VisitShaped
from rtsource.course.outcome import judge_visit
from rtsource.course.shaping import Decision, PastVisit, shaped_config
from rtsource.results.account import read_account
from rtsource.results.trace import read_trace
from rtsource.store.reader import RecordedSession
from rtsource.store.sealing import decrypt, encrypt
from rtsource.study.ledger.design import StudyDesign

_PURPOSE = b"shaping"
# What is encrypted is padded, since its length would tell a good visit from a poor one.
_OUTCOME_BYTES = 512
_REASON_LETTERS = 600
_SEALED_REASON = (
    "The study shapes this visit. Its threshold's percentile, and the reason, stay sealed until "
    "the study is unblinded."
)


def study_shaping_mistakes(config: Config, design: StudyDesign) -> Iterator[str]:
    """Yield what a study cannot allow in a protocol's stages."""
    stages = config.shaping.stages if config.shaping else ()
    for stage, (key, staged) in zip(stages, in_later_stages(config).items(), strict=True):
        if stage.has_criterion and not design.open_label:
            yield (
                f"{key}: everybody sees a new stage begin. If that depends on how well a person "
                "does, it hints at their arm. In a blinded study, give only after_visits."
            )
        trains_alike = (
            staged.trained_features == config.trained_features
            and staged.feedback.feature == config.feedback.feature
            and staged.feedback.direction == config.feedback.direction
        )
        if not trains_alike:
            yield f"{key}: a study trains one feature in one direction throughout. Keep those."
        for name in ("recentre", "plugin"):
            if design.n_yoked and getattr(staged.feedback, name) != getattr(config.feedback, name):
                yield f"{key}.feedback.{name}: a yoked sham plays one tape in every stage. Keep it."
        if not any(block.kind == "feedback" for block in staged.schedule):
            yield f"{key}.blocks: each session of a study needs a feedback block."


def public_config(written: Config, decision: Decision, *, blinded: bool) -> Config:
    """Return the config that a study's session shows and stores."""
    if not blinded:
        return shaped_config(written, decision)
    stage_alone = Decision(stage=decision.stage, percentile=None, reason=_SEALED_REASON)
    return shaped_config(written, stage_alone, is_sealed=True)


def sealed_event(decision: Decision) -> VisitShaped:
    """Return what a blinded session logs in its encrypted part."""
    return VisitShaped(
        decision.reason.ljust(_REASON_LETTERS - len(str(decision.percentile))),
        stage=decision.stage,
        percentile=decision.percentile,
        is_overridden=False,
    )


def seal_outcome(
    session: RecordedSession, decision: Decision, reward_edges: Sequence[int], run_key: bytes
) -> str:
    """Return how a session went, encrypted for the person's later sessions.

    The run key cannot open a session's rewards. So they come from the controller, as the samples
    at which each began and ended.
    """
    trace = read_trace(session)
    n_edges_before = np.searchsorted(reward_edges, trace.columns["sample"], "right")
    trace = replace(trace, columns={**trace.columns, "reward": (n_edges_before % 2).astype(float)})
    visit = judge_visit(
        read_account(session), trace, stage=decision.stage, percentile=decision.percentile
    )
    text = visit.model_dump_json().encode().ljust(_OUTCOME_BYTES)
    return encrypt(run_key, text, _PURPOSE).hex()


def open_outcomes(sealed: Sequence[str], run_key: bytes) -> list[PastVisit]:
    """Undo :func:`seal_outcome` for each of a person's earlier sessions."""
    texts = (decrypt(run_key, bytes.fromhex(each), _PURPOSE, "The shaping") for each in sealed)
    return [PastVisit.model_validate_json(text) for text in texts]
