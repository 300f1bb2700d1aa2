"""A stand-in for the engine, which says whatever a test wants it to."""

import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.engine.links.display_reports import Audience
from rtsource.engine.links.drawables import Score
from rtsource.engine.links.messages import (
    Checkup,
    Description,
    Health,
    NumberedEvent,
    PhaseChange,
    Tick,
    decode,
    encode,
)
from rtsource.engine.output.views import Frame, SignalViews
from rtsource.engine.spec import SessionSpec
from rtsource.io.channels.mapping import map_channels
from rtsource.pipeline.layout import Estimator, Feature, Layout
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.quality.guard.status import ChannelQuality
from rtsource.session.outbox import Acknowledgement
from rtsource.session.session import Session
from rtsource.session.state import SessionState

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
        run="run",
        spec=SessionSpec(stream=name),
        header=header,
        channel_map=map_channels(header),
        positions=None,
        protocol="monitor",
        blocks=(),
        trained=("theta_alpha",),
        layout=layout,
        problems=(),
        cortex_maps=(),
        folder=Path("study/sessions/2026-01-01_120000"),
        blinded=False,
        trained_channels=("O1", "O2"),
    )
    return replace(description, **changes)


class ScriptedEngine(Session):
    """A session with no process behind it. While it plays, it repeats its attributes."""

    def __init__(self, spec, listeners):
        self.state, self._listeners = SessionState(spec), listeners
        self._topics, self._news = set(), threading.Condition()
        self._stimulus_queues = {}
        self._supervisor = SimpleNamespace(engine_pid=4321, send=self._send, over=threading.Event())
        self._is_own = True
        self.commands, config = [], spec.load_config()
        self.feedback = REWARDED
        self.features = {"theta_alpha": TRUE_FEATURE, "efp": float("nan")}
        self.faults = {}
        self.audiences = []
        self.delivery = None
        self.score = Score()
        controller = Controller(config.feedback, config.blocks, SFREQ, self.features)
        self.status = replace(controller.status(), feature=TRUE_FEATURE)
        self._n_samples = 0
        self._halted = threading.Event()
        self._thread = None

    def begin(self, description=None):
        own = {"run": self.state.run, "spec": self.state.spec}
        self._description = replace(description or describe(), **own)
        self._views = SignalViews(self._description, {})
        self.say(self._description)
        self.say(PhaseChange("running"))
        self._advance()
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

    def say(self, message):
        if isinstance(message, Event):
            message = NumberedEvent(len(self.state.events) + 1, message)
        self._deliver(decode(encode(type(message).__name__, message)))

    def _send(self, command):
        if command.name == "audience":
            self.audiences.append(Audience.model_validate(command.value))
        elif command.name != "watch":
            self.commands.append((command.name, command.value))
        acknowledgement = Acknowledgement()
        acknowledgement._answer("")
        return acknowledgement

    @property
    def watched(self):
        return bool(self._topics)

    def stop(self, reason="Stopped by the operator."):
        self.freeze()
        self.say(PhaseChange("ended", reason))
        self._supervisor.over.set()

    def _repeat(self):
        while not self._halted.wait(FRAME / SFREQ):
            self._advance()

    def _advance(self):
        channels = self._description.channel_map.eeg_channels
        times_s = (self._n_samples + np.arange(FRAME)) / SFREQ
        self._n_samples += FRAME
        time_s = self._n_samples / SFREQ
        eeg = np.outer(np.sin(2 * np.pi * 10 * times_s), np.full(len(channels), 20e-6))
        quality = {n: ChannelQuality(self.faults.get(n, "good"), 14.1, 0.0, 50.0) for n in channels}
        health = Health(self._n_samples, 2, 0, 0.5, 1.5, recording=True, delivery=self.delivery)
        names = () if self._description.blinded else self._description.layout.feature_names
        features = [self.features.get(name, np.nan) for name in names]
        self.say(Checkup(quality, health))
        when = (time_s, 1000 + time_s, time.monotonic())
        self.say(Tick(*when, self.feedback, self.status, features, score=self.score))
        self.say(self._views.take(Frame(time_s, eeg.astype(np.float32), quality, {})))
