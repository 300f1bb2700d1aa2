"""mne-rt's theta/alpha feedback, with no windows open. It runs in mne-rt's own environment.

python benchmarks/peer_mne_rt.py STREAM OUTLET FOLDER

mne-rt stamps feedback with the time of sending. Here it gets the stamp of the newest sample that
it used, as rtsource's does, so that both are timed alike.
"""

import os
import sys

import harness  # noqa: F401

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet
from mne_rt import RTStream


class StampingSender:
    def __init__(self, stream, name):
        self._outlet = StreamOutlet(StreamInfo(name, "Feedback", 1, 0, "float64", name))
        self._get_data, stream.get_data = stream.get_data, self._get_and_note
        self._stamp = 0.0

    def _get_and_note(self, *arguments, **options):
        data, stamps = self._get_data(*arguments, **options)
        self._stamp = float(stamps[-1])
        return data, stamps

    def push(self, names, values):
        self._outlet.push_sample(np.array(values[:1], float), self._stamp)


session = RTStream("bench", "01", sys.argv[3], montage=None)
session.connect_to_lsl(stream_name=sys.argv[1])
session.record_main(
    duration=600,
    modality="band_ratio",
    picks=["Oz", "O1", "O2"],
    modality_params={"band_ratio": {"frange_1": [4, 7], "frange_2": [8, 13]}},
    show_raw_signal=False,
    show_nf_signal=False,
    lsl_sender=StampingSender(session.stream, sys.argv[2]),
)
