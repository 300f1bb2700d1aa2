import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from rtsource.core.events import Marker, markers_named
from rtsource.io.channels.mapping import map_channels
from rtsource.io.channels.triggers import TriggerReader
from rtsource.io.marker_streams import MarkerReader, carries_markers
from rtsource.quality.scanner.cleaner import is_trigger
from tests.io.sources import header


def onsets(values, label="Trigger", chunk=10**6):
    reader = TriggerReader(map_channels(header(["Cz", label], sfreq=512.0)))
    rows = np.column_stack([values, values])
    starts = range(0, len(rows), chunk)
    return [(n + row, code) for n in starts for row, code in reader.onsets(rows[n : n + chunk])]


def pulses(rest, *codes, length=6, every=512):
    values = np.full(every * (len(codes) + 1), float(rest))
    for number, code in enumerate(codes, start=1):
        values[number * every :][:length] = code
    return values


@pytest.mark.parametrize(
    ("label", "rest", "sent", "codes"),
    [
        ("Trigger", 0, (3, 3), ["3", "3"]),
        ("Trigger", -1, (3, 4), ["3", "4"]),
        ("Trigger", 255, (254, 17), ["254", "17"]),
        ("Trigger", 0.002, (6.998, 1.5), ["7", "1.5"]),
        ("Trigger", 0xFF00, (0xFF11, 0xFF96), ["17", "150"]),
        ("STATUS", 2**20 + 0xFF00, (2**20 + 0xFF11, 2**20 + 0xFF96), ["17", "150"]),
        ("Status", -(2**23), (-(2**23) + 5, -(2**23) + 2**16), ["5"]),
    ],
)
def test_a_pulse_is_one_marker_wherever_its_line_rests(label, rest, sent, codes):
    assert onsets(pulses(rest, *sent), label) == list(zip((512, 1024), codes, strict=False))


def test_a_line_that_holds_each_code_marks_every_change():
    assert onsets(np.repeat([1.0, 2, 1, 2], 600)) == [(600, "2"), (1200, "1"), (1800, "2")]


@pytest.mark.parametrize("rest", [0, 2**20])
@pytest.mark.parametrize(
    ("ms", "codes"), [(8, (1, 5)), (20, (17, 40)), (50, (128, 255)), (400, (9, 200))]
)
@given(chunk=st.integers(1, 700))
def test_a_resampled_pulse_is_one_marker_with_its_own_code(rest, ms, codes, chunk):
    sent = pulses(0, *codes, length=round(2.048 * ms), every=2048)
    found = onsets((rest + resample_poly(sent, 1, 4)).astype(np.float32), "Trig1", chunk)
    assert [code for _, code in found] == list(map(str, codes))
    assert [sample for sample, _ in found] == pytest.approx([512, 1024], abs=1)


@pytest.mark.parametrize(
    ("stream", "is_markers"),
    [
        (("cues", "Markers", "string", 10), True),
        (("cues", "stim", "int32", 0), True),
        (("amp", "Trigger", "float32", 500), True),
        (("my-triggers", "", "int32", 0), True),
        (("stimulator", "EEG", "float32", 500), False),
        (("rtsource-feedback", "Feedback", "float64", 0), False),
    ],
)
def test_marker_streams_are_told_from_signals(stream, is_markers):
    assert carries_markers(*stream) == is_markers


@pytest.mark.parametrize(
    ("channels", "fields", "rows", "labels"),
    [
        ([""], {"sample_format": "string", "sfreq": 10.0}, [["go"], ["go"], [""]], ["go", "go"]),
        ([""], {"sample_format": "string"}, [[b"mk41=R128"]], ["R128"]),
        (["", ""], {"sample_format": "string"}, [["cue", "left"]], ["cue/left"]),
        (["MarkerTime", "MarkerValue", "Now"], {}, [[12.5, 41, 1.7e9]], ["41"]),
        (["left", "right"], {}, [[0, 1]], ["right"]),
        (["left", "right"], {"stream_type": "annotations"}, [[4.1, 0]], ["left"]),
        (["kind", "code"], {}, [[2, 7]], ["2/7"]),
        ([""], {"sfreq": 500.0}, [[0], [5], [5], [0], [5]], ["5", "5"]),
    ],
)
def test_a_streams_samples_become_labels(channels, fields, rows, labels):
    reader = MarkerReader(header(channels, **{"sfreq": 0.0, **fields}))
    assert [label for _, label in reader.read(rows, np.arange(len(rows)) / 500)] == labels


def test_the_scanners_trigger_is_known_as_each_connector_sends_it():
    assert all(is_trigger(x, "R128") for x in ("Response/R128", "mk12=R128", "32768", "-32768"))
    assert not any(is_trigger(x, "R128") for x in ("S128", "128", "mk128=S  1", "R12"))


def test_a_label_takes_in_its_conditions_unless_they_are_named_too():
    markers = [Marker(0, "cue/left"), Marker(1, "cue/right"), Marker(2, "cues")]
    assert [m.label for m in markers_named(markers, ["cue", "cue/right"])] == ["cue", "cue/right"]
