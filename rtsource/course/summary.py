"""A few figures about one session, which are kept in its folder once they are worked out.

Reading a session takes seconds, and every visit of a course would otherwise read all the earlier
ones. The file is no part of the record. It may be deleted, and it goes when its session does. The
sessions of a study never get one.
"""

import math
from contextlib import suppress
from pathlib import Path

from rtsource._version import __version__
from rtsource.core.errors import DataError
from rtsource.core.files import replacing
from rtsource.core.settings import Settings
from rtsource.course.outcome import judge_visit, rewarded_share
from rtsource.course.shaping import PastVisit
from rtsource.results.account import read_account
from rtsource.results.evidence.answers import Verdict
from rtsource.results.trace import read_trace
from rtsource.store.format import LOG_FILE, RECORD_FILE
from rtsource.store.reader import RecordedSession, read_session

SUMMARY_FILE = ".summary.json"


class Regulated(Settings):
    """A session's own evidence, as its report gives it. ``change`` is the effect in words."""

    feature: str
    change: str
    p: float | None
    verdict: Verdict


class Summary(Settings):
    """What is known of one session.

    Attributes
    ----------
    source
        Tells the files and the version of rtsource from which it was made.
    personal
        The names of the personal values that it fitted or carried.
    shaping
        None unless its protocol shapes.
    regulated
        None for an assessment, and until somebody has asked for it.
    """

    source: str
    protocol_name: str
    duration_s: float
    training_s: float
    is_complete: bool
    is_assessment: bool
    was_cut_off: bool
    is_from_recording: bool
    personal: tuple[str, ...]
    rewarded: float | None
    shaping: PastVisit | None
    shaping_reason: str
    is_overridden: bool
    regulated: Regulated | None = None

    @property
    def is_scored(self) -> bool:
        """Whether it has all the evidence that it can have."""
        return self.is_assessment or self.regulated is not None


def kept_summary(folder: Path) -> Summary | None:
    """Return the summary in a session's folder, unless it is absent, damaged or outdated."""
    with suppress(OSError, ValueError):
        summary = Summary.model_validate_json((folder / SUMMARY_FILE).read_bytes())
        if summary.source == source_of(folder):
            return summary
    return None


def summarise(folder: Path, *, with_evidence: bool = False) -> Summary:
    """Return a session's summary, and keep it for the next time."""
    kept = kept_summary(folder)
    if kept and (kept.is_scored or not with_evidence):
        return kept

    source = source_of(folder)
    session = read_session(folder)
    account = read_account(session)
    trace = read_trace(session)
    share, _ = rewarded_share(account, trace)
    shaped = account.protocol.shaped
    shaping = None
    if shaped:
        shaping = judge_visit(account, trace, stage=shaped.stage, percentile=shaped.percentile)
    regulated = None
    if with_evidence and not account.is_assessment:
        regulated = _regulated(session)
    summary = Summary(
        source=source,
        protocol_name=account.protocol_name,
        duration_s=account.duration_s,
        training_s=account.training_s,
        is_complete=account.is_complete,
        is_assessment=account.is_assessment,
        was_cut_off=session.ending is None or bool(session.ending.can_go_on),
        is_from_recording=bool(session.record.recording),
        personal=tuple(dict.fromkeys(fit.name for fit in account.personal)),
        rewarded=share if math.isfinite(share) else None,
        shaping=shaping,
        shaping_reason=shaped.reason if shaped else "",
        is_overridden=bool(shaped and shaped.is_overridden),
        regulated=regulated,
    )
    # A folder that is read-only does without, and one that was erased meanwhile must stay so.
    if session.record.study is None and (folder / RECORD_FILE).exists():
        with suppress(DataError), replacing(folder / SUMMARY_FILE) as partial:
            partial.write_text(summary.model_dump_json(), encoding="utf-8")
    return summary


def source_of(folder: Path) -> str:
    """Return what a summary must have been made from. A log only grows, so its size will do."""
    try:
        return f"rtsource {__version__}, {(folder / LOG_FILE).stat().st_size} bytes"
    except OSError:
        return ""


def _regulated(session: RecordedSession) -> Regulated:
    # An engine that only shapes a visit is spared these imports.
    from rtsource.results.evidence.session import assess_session
    from rtsource.results.pages.answers import describe_change
    from rtsource.results.person import with_one_fit

    trace, personal, _ = with_one_fit(session, [read_account(session)])
    evidence = assess_session(session, trace, personal, main_only=True)[0].evidence
    return Regulated(
        feature=evidence.feature,
        change="" if evidence.effect is None else describe_change(evidence, evidence.effect),
        p=evidence.test.p if evidence.test else None,
        verdict=evidence.verdict,
    )
