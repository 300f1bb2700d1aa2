"""A runner that is restored from a snapshot goes on exactly as the first would have."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import Gap
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.restart.checkpoint import Checkpoint, EngineState
from rtsource.engine.restart.snapshot import Snapshots, restore
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan, read_models
from rtsource.pipeline.runner import Runner
from rtsource.quality.verdict import LATE
from rtsource.store.opening import read_recording

EXAMPLES = Path(__file__).parents[3] / "examples" / "protocols"
BLOCKS = [
    {"kind": "calibration", "duration_s": 6, "min_clean": 0.1},
    {"kind": "baseline", "duration_s": 6, "min_clean": 0.1},
    {"kind": "feedback", "duration_s": 60},
]
EVERY_ESTIMATOR = {
    "blocks": BLOCKS,
    "clean": {"remove_blinks": True, "asr_cutoff": 20},
    "sources": {"weighting": "covariance"},
    "sparse": {},
    "connectivity": {"pairs": [["cuneus_lh", "cuneus_rh"]]},
}


def outputs_of(runner, samples):
    rows = [[row.sample, *row.feedback, row.valid, *row.features] for row in runner.push(samples)]
    return np.array(rows), repr(runner.take_events())


def inline_jobs():
    jobs = LiveJobs(InlineWorker())
    jobs.catch_up((), ())
    return jobs


def assert_twins_agree(recording, config, models, cuts_s):
    """Hand the state on through a snapshot at each cut, beside one runner that has it all."""
    plan = make_plan("test", recording.channel_map, None, load_config(config), models).checked()
    whole = Runner(plan, InlineWorker())
    jobs = inline_jobs()
    twin = Runner(plan, jobs)
    start = 0
    for cut_s in cuts_s:
        snapshots = Snapshots(twin.plan, outside=[plan.config, jobs])
        stop = round(cut_s * recording.sfreq)
        samples = recording.read(start, stop)
        if cut_s == cuts_s[-1]:
            whole.apply(Gap("", n_missing=3))
            twin.apply(Gap("", n_missing=3))
        expected_rows, expected_events = outputs_of(whole, samples)
        rows, events = outputs_of(twin, samples)
        np.testing.assert_array_equal(rows, expected_rows)
        assert events == expected_events
        snapshot = snapshots.take(EngineState(twin, None, jobs.stages, jobs.pending))
        jobs = inline_jobs()
        twin = Checkpoint(snapshot, None).restore(plan.config, jobs).runner
        start = stop


def test_every_estimator_and_cleaner_goes_on_bit_for_bit(data, real_models):
    recording = read_recording(data / "eegmmidb" / "S001R01.edf")
    assert_twins_agree(
        recording, EVERY_ESTIMATOR, read_models(real_models), [4.01, 12.5, 13.33, 14]
    )


def test_a_protocol_of_trials_goes_on_bit_for_bit(data):
    recording = read_recording(data / "eegmmidb" / "S001R03.edf")
    config = load_config(EXAMPLES / "motor-imagery.toml").model_dump() | {"skip": ["sources"]}
    assert_twins_agree(recording, config, {}, [20.01, 66.67, 76, 78])


def holder():
    buffer = np.arange(12.0).reshape(3, 4)
    large = np.ones(2**16)
    return SimpleNamespace(buffer=buffer, view=buffer[::-1, 1], large=large, verdict=LATE)


def test_a_view_stays_a_view_and_a_constant_stays_itself():
    first = holder()
    first.buffer += 100
    twin = restore(Snapshots(None, []).take(first), [])
    twin.buffer[0, 1] = -1
    assert twin.view.tolist() == [109, 105, -1]
    assert twin.verdict is LATE


def test_a_large_array_is_copied_again_only_once_it_has_changed():
    state = holder()
    snapshots = Snapshots(None, [])
    (first,) = snapshots.take(state).arrays
    assert snapshots.take(state).arrays[0] is first
    state.large[-1] = 2
    (changed,) = snapshots.take(state).arrays
    assert changed.name != first.name
    assert (np.frombuffer(first.contents)[-1], np.frombuffer(changed.contents)[-1]) == (1, 2)


def test_what_never_changes_is_pickled_once_and_is_still_shared():
    constant = holder()
    snapshot = Snapshots(constant, []).take([constant.large, constant.large[:2]])
    assert len(snapshot.state) < 300
    large, view = restore(snapshot, [])
    assert (len(snapshot.arrays), large.sum()) == (1, 2**16)
    assert np.shares_memory(large, view)
