"""The report over one person's sessions: learning within and between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.progress import Progress, no_progress
from rtsource.report.page import COLOURS, Page, new_figure, percent
from rtsource.results.pages.page import SEGMENT_COLUMNS, segment_rows
from rtsource.results.segments import (
    Segment,
    mean,
    measure_segments,
    slope,
)
from rtsource.results.setup import Gains
from rtsource.results.trace import read_trace
from rtsource.store.format import SessionRecord
from rtsource.store.reader import is_session, list_sessions, read_record, read_session

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {
    **{"session": "Session", "started": "Started", "protocol": "Protocol", "setup": "Set-up"},
    **{"clean": "Clean share", "rewarded": "Rewarded share", "success": "Success (SD)"},
    **{"slope_within": "Success per block", "gain": "Gain (SD)", "gain_at_rest": "At rest (SD)"},
    "transfer": "Transfer (SD)",
}
_METHOD = (
    "Success is the change in the trained feature from the same session's baseline, and gain that "
    "from the first baseline with the same set-up; with no baseline, the first stretch of feedback "
    "stands in. Both are in pooled standard deviations, in each block's own direction, and 0 means "
    "no change. With no control condition, a change cannot be put down to the feedback."
)


@dataclass(frozen=True)
class _Held:
    number: int
    record: SessionRecord
    folder: str
    setup: int
    segments: Sequence[Segment]
    gains: Sequence[float]

    def of(self, kind: str, quantity: str) -> list[float]:
        pairs = (
            pair for pair in zip(self.segments, self.gains, strict=True) if pair[0].kind == kind
        )
        return [gain if quantity == "gain" else getattr(s, quantity) for s, gain in pairs]

    def summary(self) -> dict[str, Any]:
        started = self.record.started[:16].replace("T", " ")
        values = [self.number, started, self.record.config["name"], self.setup]
        values += [mean(self.of("feedback", name)) for name in ("clean", "rewarded", "success")]
        values += [slope(self.of("feedback", "success")), mean(self.of("feedback", "gain"))]
        values += [mean(self.of("baseline", "gain")), mean(self.of("transfer", "success"))]
        return dict(zip(_COLUMNS, values, strict=True))


def person_report(
    paths: Sequence[Path], participant: str | None = None, progress: Progress = no_progress
) -> Page:
    """Return the page for sessions, or folders of them. If they are of several people, name one."""
    folders, warnings = _own_sessions(paths, participant)
    held: list[_Held] = []
    gains = Gains()
    for number, folder in enumerate(folders, 1):
        progress("Reading the sessions", (number - 1) / len(folders))
        session = read_session(folder)
        warnings += [f"Session {number}: {problem.text}" for problem in session.problems]
        segments = measure_segments(read_trace(session))
        setup, own = gains.of(session.record, segments)
        held.append(_Held(number, session.record, folder.name, setup, segments, own))
    if gains.n_setups > 1:
        warnings.append(
            "The trained feature, its electrodes or their reference changed between sessions. "
            "Gains start afresh with each set-up, and the slope is of the commonest."
        )
    return _page(held, warnings)


def _own_sessions(paths: Sequence[Path], participant: str | None) -> tuple[list[Path], list[str]]:
    people: dict[str, dict[datetime, Path]] = {}
    warnings = []
    for folder in (f for path in paths for f in list_sessions(path) or [path]):
        try:
            record = read_record(folder)
        except DataError as error:
            if folder in paths or not is_session(folder):
                raise
            warnings.append(f"{folder.name} is left out. {error}")
            continue
        if record.study and (folder in paths or participant in (None, record.participant)):
            raise DataError(f"{folder.name} belongs to a study. Give the study's folder instead.")
        # A copy of a session has the same start, and counts once.
        people.setdefault(record.participant, {})[datetime.fromisoformat(record.started)] = folder
    names = list_some(name or "(no code)" for name in people)
    if participant is None and len(people) != 1:
        raise DataError(f"These sessions are of {names or 'nobody'}. Choose with `participant=`.")
    chosen = next(iter(people)) if participant is None else participant
    if chosen not in people:
        raise DataError(
            f"No session is of {chosen!r}.{suggest(chosen, people)} They are of {names}."
        )
    if not chosen and not all(map(is_session, paths)):
        raise DataError(
            "These sessions have no participant's code, so they may be of several people. Give "
            "the folder of each of this person's sessions."
        )
    return [folder for _, folder in sorted(people[chosen].items())], warnings


def _page(held: Sequence[_Held], warnings: list[str]) -> Page:
    who = held[0].record.participant
    rows = [each.summary() for each in held]
    dates = f"{rows[0]['started'][:10]} to {rows[-1]['started'][:10]}"
    page = Page(f"Sessions of {who}" if who else "Sessions", dates)
    if simulated := [str(each.number) for each in held if each.record.header.simulated]:
        page.warning(f"The EEG is simulated, and no person's, in session {list_some(simulated)}.")
    caveats = (e["caveat"] for each in held for e in each.record.layout["estimators"])
    for warning in dict.fromkeys(filter(None, [*caveats, *warnings])):
        page.warning(warning)
    setups = [each.setup for each in held]
    usual = max(setups, key=setups.count)
    page.results = {
        "participant": who,
        "simulated": bool(simulated),
        "sessions": rows,
        "slope_within": mean([row["slope_within"] for row in rows]),
        "slope_between": slope([r["gain"] if r["setup"] == usual else float("nan") for r in rows]),
    }
    page.tiles(
        {
            "Sessions": len(held),
            "Clean feedback": percent(mean([row["clean"] for row in rows])),
            "Success (SD)": mean([row["success"] for row in rows]),
            "Success per block": page.results["slope_within"],
            "Gain per session": page.results["slope_between"],
        }
    )
    page.heading("Learning curves")
    page.figure(_curves(held, rows), "Within each session, later ones darker; and between them.")
    page.table(list(_COLUMNS.values()), (list(row.values()) for row in rows))
    page.paragraph(_METHOD)
    page.heading("Tidy tables")
    by_session = ([who, each.folder, *row.values()] for each, row in zip(held, rows, strict=True))
    page.download("sessions.csv", ["participant", "folder", *_COLUMNS], by_session)
    blocks = (
        [who, each.number, *row, gain]
        for each in held
        for row, gain in zip(segment_rows(each.segments), each.gains, strict=True)
    )
    page.download("blocks.csv", ["participant", "session", *SEGMENT_COLUMNS, "gain"], blocks)
    return page


def _curves(held: Sequence[_Held], rows: Sequence[dict[str, Any]]) -> "Figure":
    figure, (within, between) = new_figure(1, 2, height=3.2, sharey=True)
    for each in held:
        success = each.of("feedback", "success")
        alpha = (1 + 4 * each.number / len(held)) / 5
        within.plot(range(1, len(success) + 1), success, ".-", color=COLOURS[0], alpha=alpha)
    for setup in sorted({each.setup for each in held}):
        own = [row for row in rows if row["setup"] == setup]
        for key, name, colour in (("gain", "feedback", 0), ("gain_at_rest", "baseline", 6)):
            points = [row["session"] for row in own], [row[key] for row in own]
            between.plot(*points, "o-", color=COLOURS[colour], label=name * (setup == 1))
    within.set(xlabel="feedback block", ylabel="success (SD)")
    between.set(xlabel="session", ylabel="gain (SD)")
    between.legend(frameon=False, fontsize=9)
    for ax in (within, between):
        ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure
