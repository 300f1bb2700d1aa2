"""What a recording or a session says of itself: when the person rested, and with which eyes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rtsource.config.recorded import recorded_config
from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import BlockBegan, Paused, ProtocolFinished, Unpaused
from rtsource.interface.arguments import RawLike, Reader
from rtsource.io.formats.bids_names import entities
from rtsource.io.recording import Recording
from rtsource.methods.norms.settings import Eyes, EyesState, eyes_in_words
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.store.opening import refuse_if_sealed
from rtsource.store.reader import RecordedSession, is_session, read_session

_REACTION_S = 1.0  # it takes this long to open or close the eyes when told to
_EYES_IN_WORDS = re.compile(r"eyes?[ _-]?(open|clos)|(open|clos)(?:ed)?[ _-]?eyes", re.IGNORECASE)
_EYES_IN_SHORT = re.compile(r"(?:.*[/:] ?)?(?:rest)?E([OC])", re.IGNORECASE)


class Period(NamedTuple):
    """The samples from ``start`` up to ``stop``, in which the person rested."""

    eyes: EyesState
    start: int
    stop: int


@dataclass(frozen=True)
class RestingSource:
    """A recording, with its periods of rest.

    Attributes
    ----------
    participant, amplifier, date
        As a session or a BIDS name gives them; empty if they are not known.
    session_id
        Empty unless it is a session.
    notes
        What the reader of a page should know about the choice of periods.
    """

    recording: Recording
    periods: tuple[Period, ...]
    participant: str = ""
    amplifier: str = ""
    date: str = ""
    session_id: str = ""
    notes: tuple[str, ...] = ()


def open_resting(raw: RawLike, reader: Reader, eyes: Eyes | None) -> RestingSource:
    """Open a recording or a session.

    If it states the eyes, ``eyes`` chooses among its periods. Otherwise it states them.
    """
    recording = reader.model_copy(update={"start_s": None, "stop_s": None}).one(raw)
    refuse_if_sealed(recording.path, what="its spectra")
    if recording.path and is_session(recording.path):
        session = read_session(recording.path)
        periods, notes = _periods_of_session(session)
        participant = session.record.participant
        amplifier = "" if session.record.recording else session.record.header.name
        date = session.record.started.partition("T")[0]
        session_id = session.record.id or session.record.started
    else:
        periods = _periods_of_file(recording)
        notes = []
        participant = entities(recording.path).get("sub", "") if recording.path else ""
        amplifier = ""
        date = ""
        session_id = ""
    periods = _within_the_part(periods, recording, reader)
    return RestingSource(
        recording=recording,
        periods=tuple(_with_eyes(periods, eyes, recording.name)),
        participant=participant,
        amplifier=amplifier,
        date=date,
        session_id=session_id,
        notes=tuple(notes),
    )


def _periods_of_session(session: RecordedSession) -> tuple[list[Period], list[str]]:
    """Return the blocks without a task, or those of them that ask something of the eyes."""
    blocks = list(_blocks_as_run(session))
    resting = [period for period, kind in blocks if kind not in SCORED_KINDS]
    stated = [period for period in resting if period.eyes != "not stated"]
    if resting:
        notes = []
        if len(resting) < len(blocks):
            notes.append("This is a training session. Only its baselines and rests are assessed.")
        return stated or resting, notes
    whole = [Period("not stated", 0, session.n_samples)]
    note = "This session has no block of rest, so it is assessed as it is, with its feedback on."
    return [period for period, _ in blocks] or whole, [note]


def _blocks_as_run(session: RecordedSession) -> Iterator[tuple[Period, str]]:
    """Yield each stretch of a block between its pauses, with the block's kind."""
    schedule = recorded_config(session.record.config).schedule
    reaction = round(_REACTION_S * session.sfreq)
    block: BlockBegan | None = None
    start = 0
    is_paused = False

    def until(stop: int) -> Iterator[tuple[Period, str]]:
        if block is None or is_paused:
            return
        eyes = schedule[block.index].eyes if block.index < len(schedule) else None
        yield Period(eyes or "not stated", start + reaction, stop), block.block_kind

    for event in session.events:
        if not isinstance(event, BlockBegan | ProtocolFinished | Paused | Unpaused):
            continue
        now = session.position(event.sample)
        yield from until(now)
        start = now
        if isinstance(event, Paused | Unpaused):
            is_paused = isinstance(event, Paused)
        else:
            block = event if isinstance(event, BlockBegan) else None
    yield from until(session.n_samples)


def _periods_of_file(recording: Recording) -> list[Period]:
    """Return the periods that markers such as ``eyes closed`` begin, or else the whole file."""
    marked = [marker for marker in recording.markers if _eyes_named(marker.label)]
    if not marked:
        task = entities(recording.path).get("task", "") if recording.path else ""
        eyes = _eyes_named(task) or _eyes_named(recording.name)
        return [Period(eyes or "not stated", 0, recording.n_samples)]

    periods = []
    next_onsets_s = [*(marker.onset_s for marker in marked[1:]), recording.duration_s]
    for marker, stop_s in zip(marked, next_onsets_s, strict=True):
        if marker.duration_s > _REACTION_S:
            stop_s = min(stop_s, marker.onset_s + marker.duration_s)
        period = Period(
            eyes=_eyes_named(marker.label) or "not stated",
            start=round((marker.onset_s + _REACTION_S) * recording.sfreq),
            stop=round(stop_s * recording.sfreq),
        )
        periods.append(period)
    return periods


def _eyes_named(text: str) -> Eyes | None:
    """Return the one state that a label or a name such as ``rest_eyes-closed`` or ``EC`` has."""
    words = [before or after for before, after in _EYES_IN_WORDS.findall(text)]
    abbreviation = _EYES_IN_SHORT.fullmatch(text.strip())
    if abbreviation:
        words.append(abbreviation[1])
    initials = {word[0].casefold() for word in words}
    if initials == {"o"}:
        return "open"
    if initials == {"c"}:
        return "closed"
    return None


def _within_the_part(periods: list[Period], recording: Recording, reader: Reader) -> list[Period]:
    part = recording.crop(reader.start_s, reader.stop_s)
    first = round((reader.start_s or 0.0) * recording.sfreq)
    last = first + part.n_samples
    cut = [Period(eyes, max(start, first), min(stop, last)) for eyes, start, stop in periods]
    kept = [period for period in cut if period.stop - period.start > 1]
    if not kept:
        raise DataError(
            f"{recording.name} has no rest from {first / recording.sfreq:g} to "
            f"{last / recording.sfreq:g} s. Give a part or a recording in which the person rests."
        )
    return kept


def _with_eyes(periods: list[Period], eyes: Eyes | None, name: str) -> list[Period]:
    if eyes is None:
        return periods
    chosen = [each._replace(eyes=eyes) for each in periods if each.eyes in (eyes, "not stated")]
    if not chosen:
        raise DataError(
            f"{name} says that it has {eyes_in_words(periods[0].eyes)}, and no part with "
            f"{eyes_in_words(eyes)}. Leave out `eyes=`, or choose another recording."
        )
    return chosen
