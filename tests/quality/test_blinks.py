import numpy as np
import pytest

from rtsource.core.stage import Conditions
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.store.opening import read_recording
from tests.quality.signals import BLINK_PATTERN, CAP, base, blinks, rms, span, tone, unnamed
from tests.stage_contract import StageContract, feed

ONSETS_S = np.arange(2, 59, 3.1)


def highpass(samples, signal=CAP):
    return SosFilter(signal, butter_sos(2, 1.0, "highpass", signal.sfreq)).process(samples)


def blinking(pattern=BLINK_PATTERN):
    return highpass(blinks(CAP, 60, ONSETS_S, 250e-6, pattern))


def left_over(remover, eeg, artifact):
    """The error in the second half, over that of doing nothing."""
    errors = remover.process(eeg + artifact) - eeg
    return np.linalg.norm(errors[span(30, 60)]) / np.linalg.norm(artifact[span(30, 60)])


class TestTheContract(StageContract):
    def make(self, signal):
        remover = BlinkRemover(signal)
        remover.process(base(duration_s=120) + np.vstack([blinking(), blinking()]))
        remover.reset()
        return remover

    def samples(self, seed=0):
        return super().samples(seed) + blinking()[span(0, 6)]


@pytest.mark.parametrize("sizes", [[1], [7], [32], np.random.default_rng(0).integers(0, 99, 50)])
def test_chunking_changes_nothing_while_it_learns(sizes):
    samples = base(duration_s=60) + blinking()
    whole = BlinkRemover(CAP).process(samples)
    np.testing.assert_allclose(feed(BlinkRemover(CAP), samples, sizes), whole, rtol=0, atol=1e-12)


@pytest.mark.parametrize("signal", [CAP, unnamed()])
@pytest.mark.parametrize("mixing", [np.eye(8), np.eye(8) - 1 / 8], ids=["recorded", "average"])
def test_blinks_are_removed(signal, mixing):
    remover = BlinkRemover(signal)
    assert left_over(remover, base(duration_s=60) @ mixing, blinking() @ mixing) < 0.3
    assert [event.data["channel"] for event in remover.take_events()] == [signal.channels[0]]


def test_hum_does_not_keep_it_from_learning():
    eeg = base(duration_s=60) + tone(CAP, 60, 60, 200e-6)
    assert left_over(BlinkRemover(CAP), eeg, blinking()) < 0.4


def test_eeg_between_blinks_is_nearly_untouched():
    remover = BlinkRemover(CAP)
    remover.process(base(duration_s=60) + blinking())
    eeg = base(seed=1)
    assert remover.calibrated
    assert (rms(remover.process(eeg) - eeg) < 0.05 * rms(eeg)).all()


@pytest.mark.parametrize(
    "artifact",
    [
        0,
        blinking(BLINK_PATTERN[::-1]),
        blinking(np.array([1, -1, 0, 0, 0, 0, 0, 0])),
        highpass(np.outer(np.arange(15_000) // 777 % 2, BLINK_PATTERN * 300e-6)),
    ],
    ids=["none", "at the back", "sideways", "pops"],
)
def test_what_is_not_a_blink_teaches_it_nothing(artifact):
    samples = base(duration_s=60) + artifact
    np.testing.assert_array_equal(BlinkRemover(CAP).process(samples), samples)


def test_a_calibration_block_teaches_it_afresh():
    remover = TestTheContract().make(CAP)
    moved = blinking(np.array([1, 0.3, 0.8, 0, 0.4, 0, 0, 0]))
    assert left_over(remover, base(duration_s=60), moved) > 0.3
    remover.observe(Conditions(calibrating=True))
    assert left_over(remover, base(duration_s=60), moved) < 0.3


def test_real_blinks_shrink_and_the_back_of_the_head_is_kept(data):
    recording = read_recording(data / "eegmmidb" / "S003R01.edf", stop_s=59)
    signal = recording.signal
    samples = highpass(recording.volts(), signal)
    before, after = samples[2400:], BlinkRemover(signal).process(samples)[2400:]
    front, back = signal.columns(["Fp1", "Oz"])
    assert np.abs(after[:, front]).max() < 0.35 * np.abs(before[:, front]).max()
    assert np.corrcoef(before[:, back], after[:, back])[0, 1] > 0.95
