import pickle

import numpy as np
import pytest

from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.head.electrodes import standard_positions
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.store.opening import read_recording
from tests.quality.signals import BLINK_PATTERN, CAP, base, blinks, rms, span, tone, unnamed
from tests.stage_contract import StageContract, feed

ONSETS_S = np.arange(2, 59, 3.1)


def make(signal=CAP, **options):
    return BlinkRemover(signal, standard_positions(), **options)


def low_band(samples, signal=CAP):
    return SosFilter(signal, butter_sos(2, (2, 8), "bandpass", signal.sfreq)).process(samples)


def blinking(pattern=BLINK_PATTERN, signal=CAP):
    return blinks(signal, 60, ONSETS_S, 250e-6, pattern)


def left_over(remover, eeg, artifact):
    """The error at 2-8 Hz in the second half, over that of doing nothing."""
    signal = remover.output
    errors = low_band(remover.process(eeg + artifact) - eeg, signal)[span(30, 60, signal)]
    return np.linalg.norm(errors) / np.linalg.norm(low_band(artifact, signal)[span(30, 60, signal)])


def taught():
    remover = make()
    remover.process(base(duration_s=60) + blinking())
    remover.reset()
    return remover


class TestTheContract(StageContract):
    signal = CAP

    def make(self, signal):
        return taught()

    def samples(self, seed=0):
        return super().samples(seed) + blinking()[span(0, 6)]

    def test_nothing_spans_a_gap(self):
        """It goes on learning, so only the samples before a gap are changed, not its lessons."""
        spoilt = taught()
        spoilt.process(self.samples(seed=1)[span(1.8, 2.15)])
        spoilt.reset()
        self.assert_same(spoilt.process(self.samples()), taught().process(self.samples()))


@pytest.mark.parametrize("sizes", [[1], [7], [300], np.random.default_rng(0).integers(0, 99, 50)])
def test_chunking_changes_nothing_while_it_learns(sizes):
    samples = (base(duration_s=60) + blinking())[span(0, 20)]
    np.testing.assert_array_equal(feed(make(), samples, sizes), make().process(samples))


def test_neither_learning_early_nor_a_checkpoint_changes_any_output():
    samples = (base(duration_s=60) + blinking())[span(0, 20)]
    remover = make()
    pieces = []
    for block in np.split(samples, 50):
        pieces.append(remover.process(block))
        remover.learn()
        remover = pickle.loads(pickle.dumps(remover))
    np.testing.assert_array_equal(np.concatenate(pieces), make().process(samples))


@pytest.mark.parametrize("signal", [CAP, unnamed(), Signal(2000.0, CAP.channels)])
@pytest.mark.parametrize("mixing", [np.eye(8), np.eye(8) - 1 / 8], ids=["recorded", "average"])
def test_blinks_are_removed(signal, mixing):
    remover = make(signal)
    assert left_over(remover, base(signal, 60) @ mixing, blinking(signal=signal) @ mixing) < 0.15
    assert [event.channel for event in remover.take_events()] == [signal.channels[0]]


def test_hum_offset_and_drift_do_not_matter():
    drift = 0.05 + np.outer(np.arange(15_000) / 250, np.linspace(-50e-6, 50e-6, 8))
    eeg = base(duration_s=60) + tone(CAP, 60, 60, 500e-6) + drift
    assert left_over(make(), eeg, blinking()) < 0.15


def test_a_blink_whose_pattern_changes_as_it_goes_is_removed_too():
    turning = blinks(CAP, 60, ONSETS_S + 0.08, 90e-6, [0, 0.2, 1, 0.8, 0.3, 0.3, 0, 0])
    assert left_over(make(), base(duration_s=60), blinking() + turning) < 0.15


def test_eeg_between_blinks_keeps_its_power():
    eeg = base(seed=1)
    assert rms(low_band(taught().process(eeg))) == pytest.approx(rms(low_band(eeg)), rel=0.05)


@pytest.mark.parametrize(("pattern", "is_blink"), [(BLINK_PATTERN, True), (np.eye(8)[0], False)])
def test_a_wave_at_one_side_of_the_forehead_is_not_taken_for_a_blink(pattern, is_blink):
    remover = taught()
    remover.process((base(seed=1) + blinks(CAP, 20, [2], 300e-6, pattern))[span(0, 2.2)])
    assert remover.is_subtracting[-1] == is_blink


@pytest.mark.parametrize(
    "artifact",
    [
        0,
        blinking(np.array([0, 0, 1, 1, 0.2, 0.2, 0, 0])),
        blinking(np.array([1, -1, 0, 0, 0, 0, 0, 0])),
        np.outer(np.arange(15_000) // 777 % 2, np.eye(8)[3] * 300e-6),
        blinks(CAP, 60, ONSETS_S, 1, BLINK_PATTERN).any(axis=1, keepdims=True)
        * tone(CAP, 60, 20, 80e-6),
    ],
    ids=["none", "at the centre", "sideways", "pops", "bursts of beta"],
)
def test_what_is_not_a_blink_teaches_it_nothing(artifact):
    samples = base(duration_s=60) + artifact
    np.testing.assert_array_equal(make().process(samples), samples)


@pytest.mark.parametrize("channels", [("Fz",), ("P7", "P8", "O1", "O2"), ("a", "b", "c")])
def test_a_cap_that_cannot_tell_blinks_from_eeg_is_left_alone(channels):
    samples = (base(duration_s=60) + blinking())[:, : len(channels)]
    np.testing.assert_array_equal(make(Signal(250.0, channels)).process(samples), samples)


def test_channels_that_are_not_eeg_pass_unchanged():
    samples = base(duration_s=60) + blinking()
    cleaned = make(n_eeg=6).process(samples)
    np.testing.assert_array_equal(cleaned[:, 6:], samples[:, 6:])
    assert np.abs(cleaned[span(30, 60), 0]).max() < 100e-6


def test_it_follows_a_cap_that_has_moved():
    remover = taught()
    moved = blinking(np.array([1, 0.5, 0.6, 0.1, 0.3, 0, 0, 0]))
    remover.process(base(duration_s=60) + moved)
    assert left_over(remover, base(duration_s=60), moved) < 0.15


def test_no_filter_rests_on_a_bad_channel():
    remover = taught()
    remover.observe(Conditions(bad_channels=frozenset({"Fp1"})))
    eeg = base()
    artifact = blinking()[span(0, 20)]
    artifact[:, 0] = 0
    errors = low_band(remover.process(eeg + artifact) - eeg)[span(0, 4), 1:]
    assert np.linalg.norm(errors) < 0.2 * np.linalg.norm(low_band(artifact)[span(0, 4)])


def test_real_blinks_shrink_and_the_back_of_the_head_is_kept(data):
    recording = read_recording(data / "eegmmidb" / "S003R01.edf", stop_s=59)
    signal = recording.signal
    before = low_band(recording.volts(), signal)[2400:]
    after = low_band(make(signal).process(recording.volts()), signal)[2400:]
    front, back = signal.columns(["Fp1", "Oz"])
    assert np.abs(after[:, front]).max() < 0.35 * np.abs(before[:, front]).max()
    assert np.corrcoef(before[:, back], after[:, back])[0, 1] > 0.95
