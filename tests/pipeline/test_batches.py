"""Taking many blocks at once, and running only what the feedback needs, change no feedback."""

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import CommandGiven, Gap, MarkedBad
from rtsource.pipeline.replay import replay_recording
from rtsource.store.opening import read_recording
from tests.pipeline.runs import as_table, make_runner
from tests.signals import base, recording

BLOCK = 3  # samples, at the 160 Hz of these recordings
PROTOCOL = {
    "bands": {
        "extra": {
            "laplacian": {"weights": {"C3": 1, "C1": -0.5, "C5": -0.5}, "band_hz": [8, 12]},
            "quick": {"channels": ["Pz"], "band_hz": [8, 12], "filter": "cfir"},
        }
    },
    "features": {
        "ratio": {"formula": "laplacian / quick"},
        "unread": {"formula": "theta + alpha"},
    },
    "feedback": {"feature": "ratio", "threshold": {"kind": "share", "percent": 50}},
    "blocks": [
        {"kind": "baseline", "duration_s": 5, "eyes": "open", "min_clean": 0.1},
        {"kind": "feedback", "duration_s": 6.01, "eyes": "closed"},
        {"kind": "rest", "duration_s": 1},
        {"kind": "feedback", "duration_s": 60},
    ],
}


@pytest.fixture(scope="module")
def blinking(data):
    return read_recording(data / "eegmmidb" / "S001R03.edf", stop_s=30)


def with_faults(rows, generator):
    """Return the samples with lost values, a jump and flat channels, each at a random moment."""
    rows = rows.copy()
    rows[generator.integers(len(rows), size=6), generator.integers(64, size=6)] = np.nan
    rows[generator.integers(len(rows)) :, 7] += 1e5 * rows[:, 7][np.isfinite(rows[:, 7])].std()
    for n_channels, length in [(1, 300), (50, 60)]:
        start = generator.integers(len(rows))
        rows[start : start + length, :n_channels] = 0
    return rows


@pytest.mark.parametrize("seed", range(3))
def test_batches_give_the_rows_and_events_of_single_blocks_whatever_happens(blinking, seed):
    generator = np.random.default_rng(seed)
    parts = np.split(with_faults(blinking.read(), generator), [500, 2001, 2600, 3000, 3100])
    between = [
        MarkedBad("", label="bad", ago_s=-generator.uniform(1, 3), duration_s=0.2),
        Gap("", n_missing=20),
        MarkedBad("", channels=["Cz"]),
        CommandGiven("", name="pause", value=None),
        CommandGiven("", name="resume", value=None),
        Gap("", n_missing=0),
    ]

    def run(chunk_size):
        runner = make_runner(blinking, **PROTOCOL)
        rows = []
        events_by_row = []
        for part, event in zip(parts, between, strict=True):
            for start in range(0, len(part), chunk_size):
                for row in runner.push(part[start : start + chunk_size]):
                    rows.append(row)
                    events_by_row.append((runner.controller.timeline.index, runner.take_events()))
            rows += runner.apply(event)
        return as_table(runner, rows), repr(events_by_row)

    table, events = run(10**6)
    expected_table, expected_events = run(BLOCK)
    np.testing.assert_equal(table, expected_table)
    assert events == expected_events
    assert table["valid"].any()
    assert "ChannelsBad" in events


def test_a_caller_that_stops_early_leaves_no_block_half_done():
    samples = base(20)
    expected = list(make_runner(recording(samples)).push(samples))[-1]
    runner = make_runner(recording(samples))
    next(runner.push(samples))
    assert runner.sample == runner.n_received < len(samples)
    last = list(runner.push(samples[runner.n_received :]))[-1]
    np.testing.assert_equal(tuple(last), tuple(expected))


def test_running_only_what_the_feedback_needs_gives_the_same_feedback(blinking):
    def run(only_for):
        replay = replay_recording(blinking, load_config(PROTOCOL), {}, only_for=only_for)
        return as_table(replay.runner, list(replay.updates()))

    whole = run(None)
    lean = run(())
    assert set(whole) - set(lean) >= {"theta", "unread", "roi_cuneus_lh"}
    assert lean["reward"].any()
    for name, column in lean.items():
        np.testing.assert_allclose(column, whole[name], rtol=1e-9)
    assert {"theta", "unread", "roi_cuneus_lh"} <= set(run(["unread", "roi_cuneus_lh"]))
