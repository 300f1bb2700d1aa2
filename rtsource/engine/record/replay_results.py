"""Running a replay to its end: its table, its verification and its summary."""

import csv
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtsource.core.event_catalogue import CodeFailed, FitFailed
from rtsource.core.events import Event
from rtsource.core.files import replacing
from rtsource.core.progress import Progress, no_progress
from rtsource.engine.record.replay import Verifier
from rtsource.pipeline.layout import FEEDBACK_CHANNELS, Layout
from rtsource.pipeline.replay import Replay
from rtsource.pipeline.runner import Row, Runner
from rtsource.protocol.watch import summarise_troubles

_UPDATES_A_REPORT = 500


def table_columns(layout: Layout) -> list[str]:
    """Return the columns of a table of updates. Its one ``valid`` is the feedback's."""
    return ["time_s", *FEEDBACK_CHANNELS, *layout.feature_names]


def table_row(update: Row, sfreq: float) -> list[float]:
    """Return an update's row. Its time is that of the newest sample that it used."""
    return [(update.sample - 1) / sfreq, *update.feedback, *update.features.tolist()]


def run_replay(
    replay: Replay,
    table: Path | None = None,
    verifier: Verifier | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Run a replay, in constant memory, and return a summary."""
    runner = replay.runner
    layout = replay.runner.layout
    n_updates = n_valid = n_rewarded = 0
    events: Counter[str] = Counter()
    alarms: list[Event] = []
    began = time.perf_counter()
    with _table_writer(table, layout) as write:
        for n_updates, update in enumerate(replay.updates(), 1):
            write(update)
            if verifier:
                verifier.compare(update)
            n_valid += update.feedback.valid
            n_rewarded += update.feedback.reward
            for event in runner.take_events():
                events[event.kind] += 1
                alarms += [event] * event.alarm
            if n_updates % _UPDATES_A_REPORT == 0:
                progress("Replaying", update.sample / replay.n_samples)
    if verifier:
        verifier.finish()
    duration_s = replay.n_samples / layout.sfreq
    return {
        **({"verified": True, "rows_compared": verifier.n_equal} if verifier else {}),
        "duration_s": duration_s,
        "updates": n_updates,
        "valid_fraction": n_valid / max(n_updates, 1),
        "reward_fraction": n_rewarded / max(n_updates, 1),
        "times_real_time": round(duration_s / (time.perf_counter() - began), 1),
        "estimators": [estimator.name for estimator in layout.estimators],
        "left_out": layout.left_out,
        "personal": runner.personal.values,
        "events": dict(events),
        "warnings": [
            problem.text
            for problem in runner.plan.problems
            if not problem.text.startswith(tuple(f"Left out {name}:" for name in layout.left_out))
        ]
        + summarise_troubles(alarms, layout.sfreq)
        + list(dict.fromkeys(e.text for e in alarms if isinstance(e, FitFailed | CodeFailed)))
        + _still_waiting(runner),
    }


def _still_waiting(runner: Runner) -> list[str]:
    timeline = runner.controller.timeline
    text = f"The replay ended in the block {timeline.period.name!r}, which waits for its cue."
    return [text] * (timeline.period.until is not None and not timeline.finished)


@contextmanager
def _table_writer(path: Path | None, layout: Layout) -> Iterator[Callable[[Row], Any]]:
    if path is None:
        yield lambda update: None
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(table_columns(layout))

        def write(update: Row) -> None:
            file.write(
                ",".join(map(repr, table_row(update, layout.sfreq))).replace("nan", "") + "\n"
            )

        yield write
