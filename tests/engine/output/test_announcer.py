from types import SimpleNamespace

import numpy as np
import pytest

from rtsource.core.event_catalogue import Gap, StimulusAimed
from rtsource.engine.output import announcer as module
from rtsource.features.kinds.stimulus import StimulusKind
from rtsource.pipeline.layout import Layout
from tests.rhythms import PEAK

BLOCK = 4
SFREQ = 200.0


class Bench:
    """An announcer with a clock that the test sets. The first sample is at 100 s on it."""

    def __init__(self, monkeypatch):
        self.sent = []
        self.sample = 0
        self.origin = 100.0
        monkeypatch.setattr(module, "local_clock", lambda: self.now)
        self.announcer = module.Announcer(
            {"peak": StimulusKind(**PEAK)},
            Layout(sfreq=SFREQ, block_size=BLOCK, features=(), estimators=()),
            SimpleNamespace(send_stimulus=self.sent.append),
            SimpleNamespace(tell=lambda message: None, flush=lambda: None),
        )

    def block(self, *, jitter_s=0.0, lag_s=0.0, aims=False, late=False):
        """Return the moment on the clock that a stimulus is aimed at, 30 ms after the block."""
        self.sample += BLOCK
        newest_s = (self.sample - 1) / SFREQ
        self.now = self.origin + newest_s + lag_s
        aimed = StimulusAimed("", name="peak", aimed_s=newest_s + 0.03, phase_deg=0, delay_s=0)
        row = SimpleNamespace(sample=self.sample)
        update = SimpleNamespace(row=row, late=late, stimuli=[aimed] if aims else [])
        self.announcer.announce([(update, self.origin + newest_s + jitter_s)])
        return self.origin + aimed.aimed_s


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def test_the_jitter_of_timestamps_does_not_move_a_stimulus_but_a_gap_does(bench):
    for jitter_s in np.random.default_rng(0).exponential(0.005, 400):
        bench.block(jitter_s=jitter_s)
    before_gap = bench.block(jitter_s=0.02, aims=True)
    bench.announcer.hear([Gap("", n_missing=8)])
    bench.origin += 0.04
    for _ in range(30):
        bench.block()
    after_gap = bench.block(aims=True)
    assert [each.stamp for each in bench.sent] == pytest.approx([before_gap, after_gap], abs=0.002)


def test_a_stimulus_whose_moment_has_passed_is_dropped_and_many_raise_one_alarm(bench):
    bench.block(aims=True, late=True)
    bench.block(aims=True, lag_s=0.029)
    for _ in range(3):
        bench.block(aims=True, lag_s=0.031)
    assert [event.kind for event in bench.announcer.take_events()] == ["stimulus_announced"]
    for _ in range(10):
        bench.block(aims=True, lag_s=0.031)
    assert [(each.kind, each.alarm) for each in bench.announcer.take_events()] == [
        ("stimuli_late", True)
    ]
    assert len(bench.sent) == 1
