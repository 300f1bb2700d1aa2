"""Export time against a session's length, and the time to open a large file of each format."""

import os
import tempfile
import tracemalloc
from pathlib import Path

import harness
import numpy as np

from rtsource.core.event_catalogue import MarkerHeard, SessionEnded
from rtsource.core.header import Header, Overrides
from rtsource.io.channels.mapping import map_channels
from rtsource.simulate.participant import CAP_64
from rtsource.store.exporting import FORMATS, export_session
from rtsource.store.format import SessionRecord
from rtsource.store.opening import read_recording
from rtsource.store.writer import SessionWriter, create_session

SFREQ = 500
MINUTES = (3, 30)


def record_session(out, minutes):
    """Record noise at 64 channels, with a marker each second and an update every 20 ms."""
    header = Header(
        name="noise",
        sfreq=SFREQ,
        labels=CAP_64,
        types=("EEG",) * 64,
        units=("microvolts",) * 64,
        sample_format="float32",
        simulated=True,
    )
    record = SessionRecord(
        started=f"2025-01-01T10:{minutes:02}:00",
        versions={},
        header=header,
        overrides=Overrides(),
        channel_map=map_channels(header),
        config={},
        layout={"features": [{"name": "alpha", "unit": "µV²"}]},
    )
    folder = create_session(out, record, {})
    writer = SessionWriter(folder)
    rows = 20 * np.random.default_rng(0).standard_normal((SFREQ, 64), np.float32)
    for second in range(60 * minutes):
        stamps = second + np.arange(SFREQ) / SFREQ
        writer.wait_for_room()
        writer.add_samples(rows, stamps, stamps)
        writer.add_event(MarkerHeard("cue", stamp=second, label="cue"))
        for stamp in stamps[::10]:
            writer.add_row((stamp * SFREQ, stamp, stamp, 0.5, 1, 0, 1, 1), np.ones(1))
    writer.add_event(SessionEnded("The end"))
    writer.close()
    return folder


def user_s(work, *arguments, repeats=1):
    """Return the CPU time outside the kernel, whose share depends on the disk's cache."""
    start = os.times().user
    for _ in range(repeats):
        result = work(*arguments)
    return (os.times().user - start) / repeats, result


def read_through(path):
    return sum(1 for _ in read_recording(path).chunks())


def peak_share(work, recording):
    """Return the most that is allocated, over the samples' own size in float32."""
    tracemalloc.start()
    work(recording.path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (4 * 64 * recording.n_samples)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (record_session(Path(scratch), minutes) for minutes in MINUTES)
        for kind in FORMATS:
            out = Path(scratch, f"export.{kind}")
            export_session(short, out)  # pays for the imports
            short_s, _ = user_s(export_session, short, out, repeats=10)
            long_s, path = user_s(export_session, long, out)
            harness.show(
                f"{kind} export of {MINUTES[0]} and {MINUTES[1]} minutes",
                f"{short_s:.3f} and {long_s:.2f} s, a ratio of {long_s / short_s:.1f}",
                "about 10",
                long_s / short_s < 15,
            )
            open_s, recording = user_s(read_recording, path)
            read_s, _ = user_s(lambda whole: sum(1 for _ in whole.chunks()), recording)
            harness.show("  opening that file, then reading it", f"{open_s:.2f}, {read_s:.2f} s")
            shares = (peak_share(work, recording) for work in (read_recording, read_through))
            harness.show("  their memory, over the samples'", ", ".join(f"{x:.2f}" for x in shares))
            path.unlink()


if __name__ == "__main__":
    main()
