import threading

import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.core.timing import find_breaks
from rtsource.io.recording import Recording
from rtsource.lsl.library import local_clock
from rtsource.lsl.playback import RecordingStream
from tests.session.rig import Client, wait_for
from tests.signals import LABELS, base, recording


def test_a_loop_has_rising_stamps_on_this_clock_with_a_gap_at_its_seam_and_its_own_gap_kept(rig):
    samples = base(1)
    markers = [Marker(0.2, "cue")]
    played = Recording.from_volts(
        Signal(250.0, LABELS), samples * 1e-6, markers=markers, breaks=[125]
    )
    stream, stop = RecordingStream([played], rig.stream), threading.Event()
    eeg, cues = Client(rig.stream), Client(f"{rig.stream}-markers")
    for ending in (eeg.close, cues.close, stop.set):
        rig.callback(ending)
    began = local_clock()
    threading.Thread(target=stream.play, kwargs={"loop": True, "stop": stop}).start()
    wait_for(lambda: len(eeg.table()["stamp"]) >= 350 and len(cues.table()["stamp"]) >= 3)

    stamps = eeg.table()["stamp"][:350]
    np.testing.assert_allclose(eeg.table()["Oz"][:350], np.tile(samples[:, 6], 2)[:350])
    assert began < stamps[0] < stamps[-1] < local_clock()
    assert [(b.sample, b.kind) for b in find_breaks(stamps, 250)] == [(125, "gap"), (250, "gap")]
    assert [text.split(":")[0] for text in cues.table()["marker"][:3]] == ["cue", "break", "cue"]
    np.testing.assert_allclose(cues.table()["stamp"][:3], stamps[[50, 250, 300]], rtol=0, atol=1e-6)


def test_recordings_of_different_rates_are_not_played_as_one():
    with pytest.raises(DataError, match="250 and 500 Hz"):
        RecordingStream([recording(base(2)), recording(base(2, 500), sfreq=500)], "never opened")
