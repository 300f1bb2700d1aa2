"""A stand-in for the engine, which says whatever a test wants it to."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.core.header import Header
from rtsource.io.channel_map import map_channels
from rtsource.live.messages import Description, Frame, Health, PhaseChange, Tick
from rtsource.pipeline.config import Config
from rtsource.pipeline.layout import Estimator, Feature, Layout
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.quality.channel_meter import ChannelQuality

SFREQ = 250.0
CHANNELS = ("Fz", "C3", "C4", "Pz", "O1", "O2")
FRAME = 10
TRUE_FEATURE = 0.7312931
REWARDED = Feedback(0.8, 9, 1, 1)


def describe(name="amp", labels=CHANNELS, sfreq=SFREQ, simulated=False, caveat="", **changes):
    header = Header(
        name=name,
        sfreq=sfreq,
        labels=labels,
        types=("EEG",) * len(labels),
        units=("uV",) * len(labels),
        simulated=simulated,
    )
    layout = Layout(
        sfreq=sfreq,
        block_size=5,
        features=(
            Feature(name="theta_alpha", unit="", delay_s=1.5, branch="bands"),
            Feature(name="efp", unit="", delay_s=0.5, branch="efp", caveat=caveat),
        ),
        estimators=(
            Estimator(name="bands", about={"channels": ("O1", "O2")}),
            Estimator(name="efp", caveat=caveat),
        ),
        left_out={"sources": "the cap is too small."},
    )
    description = Description(
        header=header,
        channel_map=map_channels(header),
        positions=None,
        config=Config(),
        layout=layout,
        problems=(),
        mappers={},
        folder=Path("study/sessions/2026-01-01_120000"),
        blinded=False,
    )
    return replace(description, **changes)


class ScriptedEngine:
    """Has the interface of a session's handle. While it plays, it repeats its attributes."""

    def __init__(self, request, listener):
        self.request, self.say = request, listener
        self.commands, self.watched = [], True
        self.feedback = REWARDED
        self.features = {"theta_alpha": TRUE_FEATURE, "efp": float("nan")}
        self.faults = {}
        controller = Controller(
            request.config.feedback, request.config.blocks, SFREQ, self.features
        )
        self.status = replace(controller.status(), feature=TRUE_FEATURE)
        self._n_samples = 0
        self._halted = threading.Event()
        self._thread = None

    def begin(self, description=None):
        self._description = description or describe()
        self.say(self._description)
        self.say(PhaseChange("running"))
        self._send()
        self.play()

    def play(self):
        self._halted.clear()
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()

    def freeze(self):
        self._halted.set()
        if self._thread:
            self._thread.join()

    def set_status(self, **changes):
        self.status = replace(self.status, **changes)

    def command(self, name, value=None):
        self.commands.append((name, value))

    def watch(self, watched):
        self.watched = watched

    def stop(self):
        self.freeze()
        self.say(PhaseChange("ended", "Stopped by the operator."))

    def _repeat(self):
        while not self._halted.wait(FRAME / SFREQ):
            self._send()

    def _send(self):
        channels = self._description.channel_map.eeg_channels
        times_s = (self._n_samples + np.arange(FRAME)) / SFREQ
        self._n_samples += FRAME
        time_s = self._n_samples / SFREQ
        eeg = np.outer(np.sin(2 * np.pi * 10 * times_s), np.full(len(channels), 20e-6))
        quality = {n: ChannelQuality(self.faults.get(n, "good"), 14.1, 0.0, 50.0) for n in channels}
        health = Health(self._n_samples, 2, 0, 0.5, 1.5, recording=True)
        self.say(Tick(time_s, 1000 + time_s, self.feedback, self.status))
        self.say(
            Frame(time_s, eeg.astype(np.float32), dict(self.features), "", quality, {}, health)
        )
