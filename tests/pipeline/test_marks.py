"""What people have marked as bad stays marked."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsource
from rtsource.core.events import Marker
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.support import Support
from rtsource.io.annotations import is_bad, sort_annotations
from rtsource.io.formats.mne_raw import from_raw
from rtsource.io.recording import Recording
from rtsource.pipeline.offline import preprocess
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.settings import Screening
from rtsource.store.exporting import export_recording
from tests.signals import LABELS, base

VOLTS = base(12) * 1e-6


def marked_raw(volts=VOLTS, bads=(), spans=()):
    raw = mne.io.RawArray(volts.T, mne.create_info(list(LABELS), 250.0, "eeg"), verbose="error")
    raw.info["bads"] = list(bads)
    for onset_s, duration_s in spans:
        raw.annotations.append(onset_s, duration_s, "BAD_movement")
    return raw


def with_rhythm(column, rows=slice(None)):
    """A rhythm that is too like EEG for the gate or the guard to find."""
    volts = VOLTS.copy()
    volts[rows, column] += 15e-6 * np.sin(2 * np.pi * 6 * np.arange(len(volts)) / 250)[rows]
    return volts


def test_no_feature_is_given_in_a_bad_span_and_none_after_it_holds_its_rhythm():
    volts = with_rhythm(LABELS.index("Pz"), slice(1000, 1750))
    unmarked, marked, clean = (
        rtsource.replay(raw, channels=["Pz"])
        for raw in (marked_raw(volts), marked_raw(volts, spans=[(4, 3)]), marked_raw())
    )
    times = marked.get_data()[0]
    inside, after = (times > 4) & (times <= 7), (times > 7) & (times < 8)
    assert np.isfinite(unmarked.get_data("theta")[0, inside]).all()
    assert np.isnan(marked.get_data("theta")[0, inside]).all()
    assert np.isfinite(marked.get_data("theta")[0, (times > 3) & (times < 3.99)]).all()
    usual = np.nanmax(clean.get_data("theta"))
    assert np.nanmax(marked.get_data("theta")[0, after]) < 2 * usual
    assert np.nanmax(unmarked.get_data("theta")[0, after]) > 4 * usual


def test_nothing_of_a_marked_channel_reaches_a_replay_or_a_trainer():
    name = LABELS[2]
    one, other = (marked_raw(volts, bads=[name]) for volts in (VOLTS, with_rhythm(2)))
    config = {"clean": {"reference": "average"}}
    theta = [rtsource.replay(raw, config).get_data("theta") for raw in (one, other)]
    assert np.isfinite(theta[0]).mean() > 0.7
    np.testing.assert_array_equal(*theta)
    steps = Preprocessing(channels=(name, LABELS[0]))
    np.testing.assert_array_equal(*(preprocess(from_raw(raw), steps)[1] for raw in (one, other)))


@given(st.lists(st.tuples(st.floats(0, 3.9), st.floats(0, 2)), max_size=3), st.integers(1, 999))
def test_every_marked_sample_is_an_artifact_wherever_spans_and_gaps_fall(spans, gap):
    markers = [Marker(onset_s, "bad blink", duration_s) for onset_s, duration_s in spans]
    recording = Recording.from_volts(
        Signal(250.0, LABELS), VOLTS[:1000], markers=markers, breaks=[gap]
    )
    closed = find_artifacts(recording, [Support(LABELS)], Screening())
    bad = recording.bad_samples()
    assert closed[bad].all()
    assert closed.sum() <= bad.sum() + 90 * len(spans)


@pytest.mark.parametrize("kind", ["fif", "bids"])
def test_marks_survive_an_export_and_read_raw(tmp_path, kind):
    recording = from_raw(marked_raw(bads=[LABELS[1]], spans=[(4, 3)]))
    again = rtsource.read_raw(export_recording(recording, tmp_path / f"a.{kind}"))
    assert again.info["bads"] == [LABELS[1]]
    assert from_raw(again).bad_spans == [(1000, 1750, "BAD_movement")]


@pytest.mark.parametrize(
    ("label", "bad", "cut"),
    [
        ("BAD_", True, False),
        ("Bad Interval/Userdefined", True, False),
        ("Comment/BAD_muscle", True, False),
        ("badminton", False, False),
        ("edge", False, False),
        ("boundary", False, True),
        ("Comment/EDGE boundary", False, True),
        ("Comment/BAD_gap", False, True),
        ("New Segment/", False, True),
        ("BAD_ACQ_SKIP", True, True),
    ],
)
def test_each_programs_spelling_of_bad_stretches_and_cuts_is_known(label, bad, cut):
    markers, breaks, _ = sort_annotations([Marker(1.0, label, 0.5)], 100.0, 1000)
    assert (any(is_bad(marker.label) for marker in markers), 100 in breaks) == (bad, cut)
