"""Whether the feedback arrives anywhere.

The engine keeps this watch, and not the service, so that it goes on while the service is down.
It sees nothing of the feedback's value, so its events and alarms cannot give a study's arm away.
"""

import math
from typing import NamedTuple

from rtsource.core.event_catalogue import (
    DisplayFailing,
    DisplayShowed,
    DisplaySilent,
    FeedbackUnreceived,
    ReceiversChanged,
)
from rtsource.core.events import Event
from rtsource.engine.links.display_reports import (
    FAULT_TEXTS,
    NO_DISPLAY_TEXT,
    Audience,
    Delivery,
    DisplayReport,
)
from rtsource.engine.output.announcer import LateStimuli
from rtsource.protocol.display_forms import describe_receivers

SETTLE_S = 1.5
"""A change counts once it has lasted this long, and then from its start. A reload is quicker."""

_FIRST_SETTLE_S = 3.0  # a client has to find the outlets first
_REPORT_LIFE_S = 2.0
_CLOSED_TEXT = "The participant's display has closed. Only other programs take the feedback."
_DROPPED_TEXT = (
    "The participant's display is dropping many stimuli. Its sound must be on and its window in "
    "view. If they are, it needs more notice: run 'rtsource measure-loop', or raise ahead_s."
)


class _Reach(NamedTuple):
    """Where the feedback arrives at one moment, and what is wrong with the display."""

    receivers: tuple[str, ...] = ()
    form: str | None = None
    trouble: str = ""
    is_muted: bool = False


class DeliveryWatch:
    """Logs each change among the receivers, and what the display shows."""

    def __init__(self) -> None:
        self._audience = Audience()
        self._heard_at = -math.inf
        self._settled: _Reach | None = None
        self._unsettled_since: float | None = None
        self._alarm: Event | None = None
        self._logged_alarms: list[Event] = []
        self._words = ("", "")
        self._dropped_stimuli = LateStimuli(_DROPPED_TEXT)

    @property
    def delivery(self) -> Delivery | None:
        """None for the first seconds."""
        if self._settled is None:
            return None
        return Delivery(self._settled.receivers, self._alarm.text if self._alarm else "")

    def hear(self, audience: Audience, now: float) -> list[Event]:
        """Take a service's word, and return what its display showed."""
        self._audience = audience
        self._heard_at = now
        report = audience.display
        if report is None:
            return []
        words = (report.heading, report.instruction)
        has_new_words = words != self._words
        self._words = words
        events = self._dropped_stimuli.count(
            n_timely=len(report.stimuli), n_late=report.dropped_stimuli, now=now
        )
        if has_new_words or report.frames or report.chimes or report.cues or report.stimuli:
            events.append(_showed(report, with_words=has_new_words))
        return events

    def check(
        self, now: float, others: tuple[str, ...], *, is_running: bool, is_feeding: bool
    ) -> list[Event]:
        """Return what has changed.

        Parameters
        ----------
        others
            The receivers that do not go through a service.
        is_running
            False in a pause, without EEG and after the last block.
        is_feeding
            Whether the block is one of feedback.
        """
        before = self._settled
        events = self._settle(now, self._reach(now, others))
        if self._settled is None:
            return events

        reach = self._settled
        had_display = before is not None and "display" in before.receivers
        has_closed = had_display and "display" not in reach.receivers and not reach.trouble
        if has_closed and reach.receivers and is_running:
            events.append(DisplayFailing(_CLOSED_TEXT, alarm=True))
        alarm = _alarm_for(reach, is_feeding=is_feeding) if is_running else None
        # One fault is logged once, however many blocks it lasts.
        if alarm and alarm not in self._logged_alarms:
            self._logged_alarms.append(alarm)
            events.append(alarm)
        self._alarm = alarm
        return events

    def _settle(self, now: float, reach: _Reach) -> list[Event]:
        if reach == self._settled:
            self._unsettled_since = None
            return []
        if self._unsettled_since is None:
            self._unsettled_since = self._began_at(now)
        has_lasted_s = now - self._unsettled_since
        if has_lasted_s < (SETTLE_S if self._settled else _FIRST_SETTLE_S):
            return []

        before = self._settled
        self._settled = reach
        self._logged_alarms = []
        self._unsettled_since = None
        if before and (before.receivers, before.form) == (reach.receivers, reach.form):
            return []
        text = "No display or client is taking the feedback."
        if reach.receivers:
            text = f"The feedback goes to {describe_receivers(reach.receivers)}."
        if reach.form:
            text += f" The display's form is {reach.form}."
        changed = ReceiversChanged(
            text, receivers=list(reach.receivers), form=reach.form, ago_s=round(has_lasted_s, 2)
        )
        return [changed]

    def _began_at(self, now: float) -> float:
        """A service that has fallen silent has been gone since its last word."""
        silent_s = now - self._heard_at
        has_just_lapsed = _REPORT_LIFE_S < silent_s < _REPORT_LIFE_S + SETTLE_S
        return self._heard_at if has_just_lapsed else now

    def _reach(self, now: float, receivers: tuple[str, ...]) -> _Reach:
        is_current = now - self._heard_at <= _REPORT_LIFE_S
        audience = self._audience if is_current else Audience()
        if audience.has_clients:
            receivers = (*receivers, "http")
        report = audience.display
        if report is None:
            return _Reach(receivers)
        if report.fault:
            return _Reach(receivers, trouble=FAULT_TEXTS[report.fault], is_muted=report.is_muted)
        return _Reach(("display", *receivers), form=report.form, is_muted=report.is_muted)


def _alarm_for(reach: _Reach, *, is_feeding: bool) -> Event | None:
    if is_feeding and not reach.receivers:
        text = f"Nothing is receiving the feedback. {reach.trouble or NO_DISPLAY_TEXT}"
        return FeedbackUnreceived(text, alarm=True)
    if reach.is_muted:
        return DisplaySilent(FAULT_TEXTS["silent"], alarm=True)
    if is_feeding and reach.trouble:
        return DisplayFailing(reach.trouble, alarm=True)
    return None


def _showed(report: DisplayReport, *, with_words: bool) -> DisplayShowed:
    return DisplayShowed(
        "",
        form=report.form,
        stamps=[round(frame.stamp, 3) for frame in report.frames],
        levels=[round(frame.level, 3) for frame in report.frames],
        rewards=[int(frame.reward) for frame in report.frames],
        chimes=report.chimes,
        cues=report.cues,
        stimuli=report.stimuli or None,
        points=report.points,
        heading=report.heading if with_words else None,
        instruction=report.instruction if with_words else None,
    )
