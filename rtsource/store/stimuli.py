"""The stimuli of a recorded session, and what became of each."""

from typing import Literal, NamedTuple, TypeAlias

from rtsource.core.event_catalogue import StimulusAimed, StimulusAnnounced, events_of
from rtsource.store.reader import RecordedSession

Outcome: TypeAlias = Literal["computed", "too late", "announced", "played", "not played"]


class RecordedStimulus(NamedTuple):
    """One stimulus.

    Attributes
    ----------
    time_s
        The moment aimed at, in seconds of the stored recording.
    phase_deg
        The phase aimed at.
    outcome
        ``computed`` in a session that was not held live. Otherwise ``too late`` or ``announced``,
        or in place of that ``played`` or ``not played`` for one that the display was to give.
    notice_s
        How long before it was due it was announced, if it was.
    """

    name: str
    time_s: float
    phase_deg: float
    outcome: Outcome
    notice_s: float | None

    @property
    def counts(self) -> bool:
        """Whether it went as far as it was meant to."""
        return self.outcome not in ("too late", "not played")


def recorded_stimuli(session: RecordedSession) -> list[RecordedStimulus]:
    """Return them in order. A sealed session shows none."""
    # After a crash the record may hold an event twice.
    aimed = {(each.name, each.aimed_s): each for each in events_of(StimulusAimed, session.events)}
    announced = events_of(StimulusAnnounced, session.events)
    notices_s = {(each.name, each.aimed_s): each.notice_s for each in announced}
    played = {tuple(each) for shown in session.display_log for each in shown.stimuli or ()}

    stimuli = []
    for key, event in aimed.items():
        outcome: Outcome
        if not session.record.outlets:
            outcome = "computed"
        elif key in played:
            outcome = "played"
        elif key not in notices_s:
            outcome = "too late"
        elif session.record.config["stimuli"][event.name]["play"]:
            outcome = "not played"
        else:
            outcome = "announced"
        lost_s = (event.sample - session.position(event.sample)) / session.sfreq
        stimulus = RecordedStimulus(
            name=event.name,
            time_s=event.aimed_s - lost_s,
            phase_deg=event.phase_deg,
            outcome=outcome,
            notice_s=notices_s.get(key),
        )
        stimuli.append(stimulus)
    return stimuli
