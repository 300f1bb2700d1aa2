"""Small studies, and sessions of them on EEG that a test chooses."""

import numpy as np

from rtsource.core.signal import Signal
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.spec import SessionSpec
from rtsource.io.recording import Recording
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Runner
from rtsource.store.sealing import StudyKey
from rtsource.study.join import join_study
from rtsource.study.study import Study
from tests.commands import succeed

SIGNAL = Signal(100.0, ("Oz", "O1", "O2", "P3", "Pz", "P4"))
PROTOCOL = """
[bands]
window_s = 1.0
extra.beta = { band_hz = [15, 25] }

[feedback]
feature = "alpha"

[[blocks]]
kind = "baseline"
duration_s = 6

[[blocks]]
kind = "feedback"
duration_s = 10
repeat = 2
"""


def eeg(seed, duration_s=27.0, theta_uv=0.0):
    """Noise, and a 10 Hz rhythm that waxes and wanes; ``theta_uv`` adds 5.5 Hz by channel."""
    rng = np.random.default_rng(seed)
    time = np.arange(SIGNAL.n_samples(duration_s))[:, None] / SIGNAL.sfreq
    amplitude = np.interp(time, np.arange(100), rng.uniform(5, 25, 100))
    rhythms = amplitude * np.sin(2 * np.pi * 10 * time + np.arange(6))
    rhythms = rhythms + np.multiply(theta_uv, np.sin(2 * np.pi * 5.5 * time))
    return 1e-6 * (rhythms + rng.normal(scale=3, size=rhythms.shape))


def record(request, volts, blinding=None, signal=SIGNAL, events=(), at_s=None):
    """Record a session; ``events`` apply ``at_s``, or half way."""
    source = Recording.from_volts(signal, volts, name="amplifier")
    plan = make_plan(source.name, source.channel_map, None, request.load_config(), {}).checked()
    runner = Runner(plan, InlineWorker(), blinding and blinding.make_controller)
    facts = SessionFacts(source.header, participant=request.participant)
    session = OfflineSession(request.out, runner, facts, blinding)
    stamps = np.arange(len(volts)) / signal.sfreq
    half = signal.n_samples(at_s) if at_s else len(volts) // 2
    session.push(volts[:half], stamps[:half])
    for event in events:
        session.apply(event, stamps[half])
    session.push(volts[half:], stamps[half:])
    session.close()
    return session.folder


class Lab:
    """A folder with a protocol, in which to make one study."""

    def __init__(self, root, protocol=PROTOCOL):
        self.root = root
        self.config = root / "protocol.toml"
        self.folder = root / "trial"
        self.key = root / "trial.key"
        self.pilots = root / "pilots"
        self.config.write_text(protocol, encoding="utf-8")

    def pilot(self, volts=None, participant="pilot", config=None):
        config = config or self.config
        request = SessionSpec(stream="-", config=config, out=self.pilots, participant=participant)
        return record(request, eeg(100) if volts is None else volts)

    def creating(self, *options, participants=2, sessions=2):
        sizes = "--participants", participants, "--sessions", sessions
        return (
            "study",
            "create",
            self.folder,
            "--config",
            self.config,
            "--key",
            self.key,
            *sizes,
            *options,
        )

    def create(self, *options, **sizes):
        """Create the study, with a pilot unless there are options, and enrol A and B."""
        succeed(*self.creating(*(options or ("--pilot", self.pilot())), **sizes))
        for participant in "AB":
            succeed("study", "enroll", self.folder, participant)
        return self

    def by_arm(self):
        """Return an id for each arm, read past the log as only a test may."""
        study = Study(self.folder)
        slots = study.slots(StudyKey.read(self.key).run_key)
        return {slots[person.place].arm.name: person.id for person in study.participants.values()}

    def hold(self, participant, volts, channels=None, events=()):
        asked = SessionSpec(
            stream="-", channels=channels, study=self.folder, participant=participant
        )
        request, blinding = join_study(asked)
        folder = record(request, volts, blinding, events=events)
        blinding.finish(folder)
        return folder
