import pickle

import numpy as np
import pytest

from rtsource.core.errors import ConfigError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions, Deferring
from rtsource.methods.sources.branches import plan_sparse
from rtsource.methods.sources.settings import SparseSettings
from rtsource.pipeline.branch import Cap
from rtsource.pipeline.jobs import InlineWorker, JobSlot
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings
from tests.stage_contract import StageContract

SIGNAL = Signal(100.0, CAP_64[::3])
SETTINGS = SparseSettings(regions=("lateraloccipital", "superiorfrontal"), window_s=0.5)


def plan(settings=SETTINGS):
    return plan_sparse(
        Cap("cap", SIGNAL, (), None, Preprocessing(channels=SIGNAL.channels)), settings
    )


class Driven:
    """The stage with its jobs, tended after every second sample as the runner would."""

    def __init__(self, missed=()):
        self.stage = plan().make_stage(SIGNAL)
        self.output = self.stage.output
        self._slot, self._sample = JobSlot("s", self.stage, SIGNAL, InlineWorker(missed)), 0

    def process(self, block):
        rows = [self.stage.process(block[:0])]
        for sample in block:
            rows.append(self.stage.process(sample[np.newaxis]))
            self._sample += 1
            if self._sample % 2 == 0:
                self._slot.tend(self._sample)
        return np.concatenate(rows)

    def reset(self):
        self.stage.reset()
        self._slot.abandon()
        self._sample = 0


def eeg(state, duration_s):
    settings = ParticipantSettings(channels=SIGNAL.channels, sfreq=100, states=(state,))
    return Participant(settings).read(SIGNAL.n_samples(duration_s))


class TestSlidingSparseCoding(StageContract):
    signal = SIGNAL
    duration_s = 3.0
    tolerance = 1e-6

    def make(self, signal):
        return Driven()


def test_occipital_alpha_rises_when_the_participant_relaxes():
    opened, relaxed = (
        np.nanmean(Driven().process(eeg(state, 5)), axis=0) for state in ("eyes_open", "relaxed")
    )
    assert relaxed[0] > 3 * opened[0]
    assert relaxed[0] > 10 * relaxed[1]


def test_its_work_can_be_sent_to_another_process():
    stage, window = plan().make_stage(SIGNAL), eeg("relaxed", 0.5)
    assert isinstance(stage, Deferring)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(stage.work))(window), stage.work(window)
    )


def test_a_late_result_leaves_no_stale_value():
    samples = eeg("relaxed", 3)
    on_time = Driven().process(samples)[:, 0]
    due = np.flatnonzero(np.diff(on_time) > 0)[0] + 1
    late = Driven(missed={("s", due)}).process(samples)[:, 0]
    assert np.isnan(late[due : due + 25]).all()
    np.testing.assert_array_equal(late[due + 26 :], on_time[due + 26 :])


@pytest.mark.parametrize("onset", range(150, 180, 6))
def test_an_artifact_that_the_gate_sees_late_never_reaches_the_features(onset):
    def features(artifact_v):
        samples, driven = eeg("relaxed", 4), Driven()
        samples[onset : onset + 40, 0] += artifact_v
        rows = [driven.process(samples[: onset + 10])]
        driven.stage.observe(Conditions(clean=False))
        rows.append(driven.process(samples[onset + 10 : onset + 50]))
        driven.stage.observe(Conditions())
        return np.concatenate([*rows, driven.process(samples[onset + 50 :])])

    np.testing.assert_array_equal(features(1e-3), features(0))
    assert np.isfinite(features(0)[-1]).all()


def test_the_features_end_when_artifacts_last():
    driven = Driven()
    assert np.isfinite(driven.process(eeg("relaxed", 2))[-1]).all()
    driven.stage.observe(Conditions(clean=False))
    assert np.isnan(driven.process(eeg("relaxed", 3))[-1]).all()


def test_with_no_regions_named_it_publishes_the_atlas():
    names = plan(SparseSettings()).make_stage(SIGNAL).output.channels
    assert len(names) == 68
    assert "sparse_cuneus_lh" in names


def test_an_unknown_region_is_refused_when_planning():
    with pytest.raises(ConfigError, match="Did you mean 'cuneus'"):
        plan(SparseSettings(regions=("cuneas",)))


def test_a_deep_region_is_named_with_its_leakage_and_a_shallow_one_is_not():
    caveat = plan(SparseSettings(regions=["amygdala_rh", "precentral_lh"])).caveat
    assert "amygdala_rh (" in caveat
    assert "precentral" not in caveat
