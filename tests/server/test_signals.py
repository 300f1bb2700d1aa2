import base64

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.engine.output.views import Frame, SignalViews
from rtsource.head.cortex import template_cortex
from rtsource.quality.guard.status import ChannelQuality
from rtsource.server.geometry import cortex_mesh, scalp_positions
from tests.server.scripted import CHANNELS, describe

QUALITY = {"Fz": ChannelQuality("good", 1.0, 0.0, 50.0)}


def messages(microvolts, sfreq, sizes, skipped=()):
    """Send rows in frames of these sizes, as an engine would."""
    views, edges = SignalViews(describe(sfreq=sfreq), {}), np.cumsum([0, *sizes])
    eeg = (1e-6 * microvolts).astype(np.float32)
    return [
        views.take(Frame(edges[i + 1] / sfreq, eeg[edges[i] : edges[i + 1]], QUALITY, {}))
        for i in range(len(sizes))
        if i not in skipped
    ]


def trace_of(sent):
    data = b"".join(base64.b64decode(message.traces.samples) for message in sent)
    return np.frombuffer(data, "<i2").reshape(-1, len(CHANNELS)) * sent[0].traces.step_uv


def sine(hz, amplitude, sfreq, duration_s=6):
    times_s = np.arange(round(duration_s * sfreq)) / sfreq
    return np.outer(amplitude * np.sin(2 * np.pi * hz * times_s), np.ones(len(CHANNELS)))


@pytest.mark.parametrize("sfreq", [160, 500, 2048])
def test_traces_keep_alpha_in_microvolts_and_lose_offset_and_hum(sfreq):
    eeg = sine(10, 30, sfreq) + sine(50, 200, sfreq) + sine(60, 200, sfreq) + 20_000
    sent = messages(eeg, sfreq, [sfreq // 4] * 24)
    rate = sent[0].traces.sfreq
    assert 120 <= rate < 240
    settled = trace_of(sent)[-round(2 * rate) :]
    assert np.sqrt(np.mean(settled**2)) == pytest.approx(30 / np.sqrt(2), rel=0.02)


@given(st.lists(st.integers(1, 60), min_size=1, max_size=12))
def test_traces_do_not_depend_on_the_sizes_of_frames(sizes):
    eeg = np.random.default_rng(0).normal(0, 20, (sum(sizes), len(CHANNELS)))
    whole = trace_of(messages(eeg, 500, [sum(sizes)]))
    np.testing.assert_array_equal(trace_of(messages(eeg, 500, sizes)), whole)


def test_dropped_frames_leave_a_hole_and_no_spectrum_spans_it():
    sent = messages(sine(10, 30, 500), 500, [500] * 6, skipped=[3])
    assert [message.traces.start for message in sent] == [0, 125, 250, 500, 625]
    assert [message.spectrum is not None for message in sent] == [False, True, True, False, True]


def test_the_spectrum_holds_a_rhythms_true_power_at_its_frequency():
    eeg = sine(10, 1, 250) * [3, 3, 3, 3, 30, 30]
    spectrum = messages(eeg, 250, [250] * 6)[-1].spectrum
    for decibels, amplitude in ((spectrum.all_db, 3), (spectrum.feedback_db, 30)):
        density = 10 ** (np.array(decibels) / 10)
        assert density.argmax() * spectrum.step_hz == 10
        assert density.sum() * spectrum.step_hz == pytest.approx(amplitude**2 / 2, rel=0.02)


def test_the_cortex_dims_when_power_falls_and_one_outlier_does_not_black_it_out():
    views = SignalViews(describe(), {"sources": lambda snapshot: snapshot})
    eeg = np.zeros((5, len(CHANNELS)), np.float32)

    def shown(time_s, power):
        message = views.take(Frame(time_s, eeg, {}, {"sources": power}))
        return np.frombuffer(base64.b64decode(message.cortex["sources"].power), np.uint8)

    assert not shown(1.0, np.full(1000, np.nan)).any()
    assert set(shown(1.2, np.r_[1e6, np.full(999, 8.0)])) == {255}
    assert shown(1.4, np.full(1000, 2.0)) == pytest.approx(255 / 4, abs=4)


def test_the_drawn_cortex_keeps_each_source_on_its_side_and_in_its_order():
    mesh, cortex = cortex_mesh(), template_cortex()
    drawn = np.array(mesh.positions_mm)
    for axis in range(3):
        assert np.corrcoef(drawn[:, axis], cortex.positions_mm[:, axis])[0, 1] > 0.95
    assert np.mean(np.sum(mesh.normals * cortex.normals, axis=1) > 0) > 0.99


def test_the_scalp_map_has_the_nose_up_and_the_left_ear_left():
    places = scalp_positions(["Fpz", "Cz", "Oz", "T7", "T8", "unknown"], None)
    expected = {"Fpz": [0, 1], "Cz": [0, 0], "Oz": [0, -1], "T7": [-1, 0], "T8": [1, 0]}
    assert {name: np.round(place).tolist() for name, place in places.items()} == expected
