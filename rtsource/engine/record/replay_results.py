"""Running a replay to its end: its table, its verification and its summary."""

import csv
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import StimulusAimed, Trouble, events_of
from rtsource.core.events import Event
from rtsource.core.files import replacing
from rtsource.core.progress import Progress, no_progress
from rtsource.engine.record.from_recording import RecordedReplay
from rtsource.engine.record.jobs import RecordedJobs
from rtsource.engine.record.replay import Verifier
from rtsource.pipeline.layout import FEEDBACK_CHANNELS, Layout
from rtsource.pipeline.replay import Replay
from rtsource.pipeline.runner import Row, Runner
from rtsource.protocol.watch import summarise_troubles

_UPDATES_A_REPORT = 500
_MOST_LINES_OF_A_KIND = 10


@dataclass(frozen=True)
class ReplayResults:
    """What a replay gave. ``rows`` are those of its table, if they were asked for."""

    summary: dict[str, Any]
    layout: Layout
    events: list[Event]
    rows: list[list[float]]


def table_columns(layout: Layout) -> list[str]:
    """Return the columns of a table of updates. Its one ``valid`` is the feedback's."""
    return ["time_s", *FEEDBACK_CHANNELS, *layout.feature_names]


def table_row(update: Row, sfreq: float) -> list[float]:
    """Return an update's row. Its time is that of the newest sample that it used."""
    return [(update.sample - 1) / sfreq, *update.feedback, *update.features.tolist()]


def run_replay(
    replay: Replay | RecordedReplay,
    table: Path | None = None,
    verifier: Verifier | None = None,
    progress: Progress = no_progress,
    *,
    keep_rows: bool = False,
) -> ReplayResults:
    """Run a replay. Unless it is to ``keep_rows``, it holds no update in memory."""
    runner = replay.runner
    layout = runner.layout
    n_updates = 0
    n_valid = 0
    n_rewarded = 0
    rows = []
    began = time.perf_counter()
    with _table_writer(table, layout) as write:
        for update in replay.updates():
            n_updates += 1
            n_valid += update.feedback.valid
            n_rewarded += update.feedback.reward
            write(update)
            if keep_rows:
                rows.append(table_row(update, layout.sfreq))
            if verifier:
                verifier.compare(update)
            if n_updates % _UPDATES_A_REPORT == 0:
                progress("Replaying", update.sample / replay.n_samples)

    summary: dict[str, Any] = {}
    if verifier:
        verifier.finish()
        summary |= {"verified": True, "rows_compared": verifier.n_equal}
    events = replay.take_events()
    duration_s = runner.n_received / layout.sfreq
    summary |= {
        "duration_s": duration_s,
        "updates": n_updates,
        "valid_fraction": n_valid / max(n_updates, 1),
        "reward_fraction": n_rewarded / max(n_updates, 1),
        "times_real_time": round(duration_s / (time.perf_counter() - began), 1),
        "estimators": [estimator.name for estimator in layout.estimators],
        "left_out": layout.left_out,
        "personal": runner.personal.values,
        "stimuli": _moments_aimed_at(runner, events),
        "events": dict(Counter(event.kind for event in events)),
        "notes": _notes(runner),
        "warnings": _warnings(runner, events) + _code_that_differs(replay),
    }
    return ReplayResults(summary=summary, layout=layout, events=events, rows=rows)


def _moments_aimed_at(runner: Runner, events: list[Event]) -> dict[str, list[float]]:
    moments: dict[str, list[float]] = {name: [] for name in runner.plan.config.stimuli}
    for stimulus in events_of(StimulusAimed, events):
        moments[stimulus.name].append(stimulus.aimed_s)
    return moments


def _code_that_differs(replay: Replay | RecordedReplay) -> list[str]:
    jobs = replay.jobs if isinstance(replay, Replay) else None
    if not (isinstance(jobs, RecordedJobs) and jobs.n_differing):
        return []
    return [
        f"The protocol's own code gave another result than it did live in {jobs.n_differing:,} of "
        f"{jobs.n_compared:,} calls, so it depends on more than its input. The replay has used "
        "the recorded results."
    ]


def _notes(runner: Runner) -> list[str]:
    # The summary lists the estimators that are left out under a key of their own.
    left_out = tuple(f"Left out {name}:" for name in runner.layout.left_out)
    notes = [each.text for each in runner.plan.problems if each.severity == "note"]
    return [text for text in notes if not text.startswith(left_out)]


def _summarise_alarms(alarms: list[Event], sfreq: float) -> list[str]:
    """Return a line for each text, with the times at which it came."""
    times_by_kind: dict[str, dict[str, list[str]]] = {}
    for alarm in alarms:
        times_by_text = times_by_kind.setdefault(alarm.kind, {})
        times_by_text.setdefault(alarm.text, []).append(f"{alarm.time_s(sfreq):.0f}")
    lines = []
    for kind, times_by_text in times_by_kind.items():
        own = [f"At {list_some(times)} s: {text}" for text, times in times_by_text.items()]
        lines += own[:_MOST_LINES_OF_A_KIND]
        if len(own) > _MOST_LINES_OF_A_KIND:
            lines.append(f"There were further alarms of the kind {kind}.")
    return lines


def _warnings(runner: Runner, events: list[Event]) -> list[str]:
    warnings = [each.text for each in runner.plan.problems if each.severity != "note"]

    alarms = [event for event in events if event.alarm]
    warnings += summarise_troubles(alarms, runner.layout.sfreq)
    others = [alarm for alarm in alarms if not isinstance(alarm, Trouble)]
    warnings += _summarise_alarms(others, runner.layout.sfreq)

    timeline = runner.controller.timeline
    if timeline.block.until is not None and not timeline.finished:
        warnings.append(
            f"The replay ended in the block {timeline.block.name!r}, which waits for its cue."
        )
    return warnings


@contextmanager
def _table_writer(path: Path | None, layout: Layout) -> Iterator[Callable[[Row], Any]]:
    if path is None:
        yield lambda update: None
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(table_columns(layout))

        def write(update: Row) -> None:
            # As exact as `repr`, and several times quicker.
            line = to_json(table_row(update, layout.sfreq)).decode()[1:-1]
            file.write(line.replace("NaN", "") + "\n")

        yield write
