"""Sessions that exist only in memory, whose every row and event a test chooses."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import BlockBegan, ProtocolFinished
from rtsource.results.account import read_account
from rtsource.results.evidence.session import assess_session
from rtsource.results.trace import read_trace
from rtsource.store.format import ROW_COLUMNS

SFREQ = 100
BLOCK_SIZE = 10
CHANNELS = ("Fp1", "C3", "Pz", "Oz")


def block(kind, duration_s, **keys):
    return {"kind": kind, "duration_s": duration_s, **keys}


CYCLES = [block("baseline", 10), {"repeat": 2, "cycle": [block("feedback", 10), block("rest", 10)]}]


class PaperSession:
    """Has ten rows a second, all clean. It trains alpha at Oz, and its blocks run as planned.

    ``columns`` holds the rows by name, and ``volts`` the EEG. A test changes them in place.
    """

    feature_names = ("theta", "alpha")
    sfreq = SFREQ

    def __init__(self, blocks=CYCLES, duration_s=None, config=None, **feedback):
        keys = {"bands": {"channels": ["Oz"], "window_s": 0.5}, "blocks": blocks} | (config or {})
        self.protocol = load_config(keys | {"feedback": {"feature": "alpha"} | feedback})
        schedule = self.protocol.schedule
        ends_s = np.cumsum([0, *(scheduled.duration_s for scheduled in schedule)])
        self.n_samples = round((duration_s or ends_s[-1]) * SFREQ)
        self.n_unbroken = self.n_samples
        self.volts = np.zeros((self.n_samples, len(CHANNELS)))
        self.record = _record(self.protocol)
        self.folder = Path("paper")
        self.sealed = False
        self.blinded = False
        self.breaks = []
        self.problems = []
        self.display_log = []
        self.markers_left_out = {}
        self.model_paths = {}

        samples = np.arange(BLOCK_SIZE, self.n_samples + 1, BLOCK_SIZE)
        self.columns = {name: np.ones(len(samples)) for name in ROW_COLUMNS + self.feature_names}
        self.columns["sample"] = samples.astype(float)
        self.columns["reward"][:] = 0
        self.events = []
        for index, scheduled in enumerate(schedule):
            if ends_s[index] * SFREQ < self.n_samples:
                self.begin(index, ends_s[index])
            if scheduled.kind != "feedback":
                self.columns["valid"][self.during(ends_s[index], ends_s[index + 1])] = 0
        if schedule and ends_s[-1] * SFREQ <= self.n_samples:
            self.log(ends_s[-1], ProtocolFinished("The end."))

    def begin(self, index, time_s):
        scheduled = self.protocol.schedule[index]
        keys = {"block_kind": scheduled.kind, "name": scheduled.name, "instruction": ""}
        return self.log(time_s, BlockBegan("A block.", index=index, duration_s=None, **keys))

    def log(self, time_s, event):
        self.events.append(replace(event, sample=round(time_s * SFREQ)))
        self.events.sort(key=lambda each: each.sample)
        return self

    def during(self, start_s, stop_s):
        """Return the rows that cover this time."""
        return slice(round(10 * start_s), round(10 * stop_s))

    def set(self, name, start_s, stop_s, values):
        """Give a column these values, over and over, for a time."""
        rows = self.columns[name][self.during(start_s, stop_s)]
        rows[:] = np.resize(values, len(rows))
        return self

    def rows(self, unseal=None):
        return [np.column_stack(list(self.columns.values()))]

    def read(self, start, stop):
        return 1e6 * self.volts[start:stop]

    def position(self, sample):
        return sample

    def trace(self):
        return read_trace(self)

    def account(self, arm=None):
        return read_account(self, arm)

    def regulations(self):
        return assess_session(self, self.trace(), {})


def regulating(ratio, *, seed=0, noise=0.02, **keys):
    """Return a session whose alpha is ``ratio`` times as high in the feedback blocks."""
    session = PaperSession(**keys)
    rng = np.random.default_rng(seed)
    alpha = session.columns["alpha"]
    alpha[:] = rng.lognormal(0, noise, len(alpha)) * ratio ** session.columns["valid"]
    session.volts[:] = rng.normal(scale=5e-6, size=session.volts.shape)
    return session


def _record(protocol):
    features = [
        {"name": name, "unit": "µV²", "branch": "bands", "delay_s": 0.25, "caveat": ""}
        for name in PaperSession.feature_names
    ]
    bands = {"name": "bands", "about": {"channels": ["Oz"]}, "caveat": ""}
    return SimpleNamespace(
        config=protocol.model_dump(mode="json"),
        layout={"block_size": BLOCK_SIZE, "features": features, "estimators": [bands]},
        format_version=3,
        participant="P1",
        started="2030-03-01T10:20:30+00:00",
        header=SimpleNamespace(name="cap", simulated=False),
        channel_map=SimpleNamespace(
            names=CHANNELS,
            eeg_channels=CHANNELS,
            to_volts=[1e-6] * len(CHANNELS),
            sfreq=SFREQ,
            needs_reference=False,
            problems=[],
        ),
        versions={"rtsource": "0.3.0", "python": "3.11", "platform": "Linux"},
        positions=None,
        models={},
        study=None,
        blinded=False,
        recording="",
    )
