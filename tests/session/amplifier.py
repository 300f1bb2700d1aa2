"""A sender that uses pylsl alone. As a script, it is a process that a test can kill or freeze."""

import sys
import threading

import numpy as np
import pylsl

from tests.signals import LABELS, base


class Amplifier:
    """Sends ``samples`` in real time and in a loop, from the moment that somebody subscribes."""

    def __init__(self, name, samples=None, *, sfreq=250.0, labels=LABELS, chunk=10, **options):
        self.samples = base(60, sfreq).astype(np.float32) if samples is None else samples
        lsl_format = {"float64": "double64"}.get(self.samples.dtype.name, self.samples.dtype.name)
        width, stated = self.samples.shape[1], options.get("stated_sfreq", sfreq)
        source_id = options.get("source_id", name)
        info = pylsl.StreamInfo(
            name, options.get("type", "EEG"), width, stated, lsl_format, source_id
        )
        listing = info.desc().append_child("channels")
        for label in labels:
            channel = listing.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("unit", options.get("unit", "microvolts"))
        self.outlet = pylsl.StreamOutlet(info)
        self.name, self.sfreq, self.chunk = name, sfreq, chunk
        self.origin, self.n_sent = None, 0
        self.clock_offset, self.silent = options.get("clock_offset", 0.0), options.get("silent")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        del self.outlet

    def _send(self):
        while not (self.outlet.have_consumers() or self._stop.wait(0.005)):
            pass
        self.origin = pylsl.local_clock()
        while True:
            index = self.n_sent + np.arange(self.chunk)
            newest = self.origin + index[-1] / self.sfreq
            if self._stop.wait(max(0.0, newest - pylsl.local_clock())):
                return
            if not self.silent:
                rows = self.samples[index % len(self.samples)]
                self.outlet.push_chunk(rows, newest + self.clock_offset)
            self.n_sent += self.chunk


if __name__ == "__main__":
    with Amplifier(sys.argv[1], sfreq=float(sys.argv[2])):
        sys.stdin.read()
