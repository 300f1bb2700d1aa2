"""The participants' displays and other programs that follow a session through this service."""

import math
import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import ValidationError

from rtsource.engine.links.display_reports import Audience, DisplayReport

FROZEN_AFTER_S = 2.0
_POLLING_S = 1.0
_REPEAT_S = 0.5
_NOTHING_NEW = {"frames": (), "chimes": 0, "cues": 0, "stimuli": (), "dropped_stimuli": 0}


@dataclass
class _Page:
    report: DisplayReport = field(default_factory=lambda: DisplayReport(fault="loading"))
    heard_at: float = field(default_factory=time.monotonic)
    is_told: bool = False


class Displays:
    """Keeps each display's newest report. A program that sends no reports is taken at its word."""

    def __init__(self) -> None:
        self._pages: dict[Hashable, _Page] = {}
        self._clients: set[Hashable] = set()
        self._polled_at = -math.inf
        self._told = Audience()
        self._told_at = -math.inf

    def join(self, key: Hashable, *, sends_reports: bool) -> None:
        """Note a new connection to the display's feed."""
        if sends_reports:
            self._pages[key] = _Page()
        else:
            self._clients.add(key)

    def leave(self, key: Hashable) -> None:
        """Note that a connection has closed."""
        self._pages.pop(key, None)
        self._clients.discard(key)

    def hear(self, key: Hashable, text: str) -> None:
        """Take a report. Anything else is ignored, so that its sender soon counts as frozen."""
        if key in self._pages:
            with suppress(ValidationError):
                self._pages[key] = _Page(DisplayReport.model_validate_json(text))

    def note_poll(self) -> None:
        """Note that a program has asked for the participant's state."""
        self._polled_at = time.monotonic()

    def condition(self, run: str | None) -> DisplayReport | None:
        """Return the report of the display that serves this run best, or None if none is open."""
        page = self._best_page(run)
        return _present_report(page, run) if page else None

    def news(self, run: str | None) -> Audience | None:
        """Return what the engine must be told now, if anything. No frame is told twice."""
        now = time.monotonic()
        page = self._best_page(run)
        has_clients = bool(self._clients) or now - self._polled_at < _POLLING_S
        report = _present_report(page, run) if page else None
        audience = Audience(display=report, has_clients=has_clients)
        is_new = audience != self._told or (page is not None and not page.is_told)
        if not is_new and now - self._told_at < _REPEAT_S:
            return None
        self._told = audience
        self._told_at = now
        if page and report and page.is_told:
            report = report.model_copy(update=_NOTHING_NEW)
        if page:
            page.is_told = True
        return Audience(display=report, has_clients=has_clients)

    def _best_page(self, run: str | None) -> _Page | None:
        """Of those that work equally well, the one that was opened first."""

        def rank(page: _Page) -> tuple[bool, bool]:
            report = _present_report(page, run)
            return bool(report.fault), report.is_muted

        return min(self._pages.values(), key=rank, default=None)


def _present_report(page: _Page, run: str | None) -> DisplayReport:
    if time.monotonic() - page.heard_at > FROZEN_AFTER_S:
        return DisplayReport(fault="frozen")
    if page.report.run != run:
        return DisplayReport(fault="loading")
    return page.report
