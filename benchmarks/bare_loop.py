"""The least that LSL neurofeedback can be: theta/alpha of three channels, with no checks.

python benchmarks/bare_loop.py STREAM OUTLET
"""

import sys

import harness  # noqa: F401
import numpy as np
import pylsl

inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0], recover=False)
info = inlet.info()
columns = [info.get_channel_labels().index(name) for name in ("Oz", "O1", "O2")]
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[2], "Feedback", 1, 0, "double64", "bare"))
window = np.zeros((round(2 * info.nominal_srate()), len(columns)))
taper = np.hanning(len(window))[:, None]
hz = np.fft.rfftfreq(len(window), 1 / info.nominal_srate())
theta = (hz >= 4) & (hz <= 7)
alpha = (hz >= 8) & (hz <= 13)
while True:
    rows, stamps = inlet.pull_chunk(0.1, min_samples=1, as_numpy=True)
    if len(stamps):
        window = np.concatenate([window, rows[:, columns]])[-len(window) :]
        power = np.abs(np.fft.rfft(window * taper, axis=0)) ** 2
        outlet.push_sample([power[theta].sum() / power[alpha].sum()], stamps[-1])
