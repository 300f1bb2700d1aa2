import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsource.core.errors import ModelError
from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.emotion.branch import plan_emotion
from rtsource.methods.emotion.file import from_model_file
from rtsource.methods.emotion.stage import SlidingDecoder
from rtsource.pipeline.jobs import InlineWorker, JobSlot
from rtsource.pipeline.offline import preprocess
from rtsource.store.opening import read_recording
from tests.pipeline.runs import outputs
from tests.planted import cap_of
from tests.stage_contract import StageContract

KEPT = Path(__file__).parent / "formats" / "emotion-1.npz"
SIGNAL = Signal(128.0, ("Fz", "Cz", "Pz", "Oz"))
N_WINDOW, N_INTERVAL = 256, 32


def kept_decoder():
    return from_model_file(read_model(KEPT, "emotion"))


def rhythm(hz, n_samples=768):
    wave = np.outer(np.sin(2 * np.pi * hz * np.arange(n_samples) / 128), [0, 1, 3, 4])
    volts = 3e-6 * (wave + np.random.default_rng(0).normal(size=wave.shape))
    recording = Recording.from_volts(SIGNAL, volts)
    return preprocess(recording, read_model(KEPT).manifest.preprocessing)[1]


class Driven:
    """The stage with its jobs, tended after every sample."""

    def __init__(self, missed=()):
        self.stage = SlidingDecoder(SIGNAL, kept_decoder())
        self.output = self.stage.output
        self._slot, self._sample = JobSlot("e", self.stage, SIGNAL, InlineWorker(missed)), 0

    def process(self, block, clean=None, calibrating=False):
        rows = [self.stage.process(block[:0])]
        for number, sample in enumerate(block):
            self.stage.observe(Conditions(clean is None or bool(clean[number]), calibrating))
            rows.append(self.stage.process(sample[np.newaxis]))
            self._sample += 1
            self._slot.tend(self._sample)
        return np.concatenate(rows)

    def reset(self):
        self.stage.reset()
        self._slot.abandon()
        self._sample = 0


class TestSlidingDecoder(StageContract):
    signal = SIGNAL

    def make(self, signal):
        return Driven()


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_of_each_format_still_decodes(version):
    decoder = from_model_file(read_model(KEPT.with_name(f"emotion-{version}.npz")))
    for hz in (6, 10, 20):
        found = dict(zip(decoder.names, decoder.predict(rhythm(hz, N_WINDOW)), strict=True))
        assert (found.pop("emotion_valence") > 0.5) == (hz == 10)
        assert max(found, key=found.get) == f"emotion_band_{hz}_hz"
        assert sum(found.values()) == pytest.approx(1)


def test_it_gives_the_offline_numbers_of_the_same_window():
    volts, clean = np.vstack([rhythm(6, 384), rhythm(10, 384)]), np.arange(768) // 32 != 3
    rows, decoder = Driven().process(volts, clean), kept_decoder()
    assert np.isnan(rows[: N_WINDOW + N_INTERVAL]).all()
    assert np.ptp(rows[N_WINDOW + N_INTERVAL :, 0]) > 0.5
    for stop in range(N_WINDOW, 768 - N_INTERVAL, N_INTERVAL):
        window = slice(stop - N_WINDOW, stop)
        expected = decoder.predict(volts[window], clean[window])
        np.testing.assert_allclose(rows[stop + N_INTERVAL], expected, atol=1e-6)


def test_a_calibration_block_becomes_even_odds_and_a_short_one_is_an_alarm():
    volts, driven = rhythm(6, 2560), Driven()
    before = driven.process(volts[:512], calibrating=True)[-1, 0]
    driven.process(volts[512:520])
    assert [event.alarm for event in driven.stage.take_events()] == [True]
    driven.process(volts[520:2200], calibrating=True)
    after = driven.process(volts[2200:])[-200:, 0]
    assert before < 0.3
    assert after.mean() == pytest.approx(0.5, abs=0.05)
    assert driven.process(rhythm(10, 400))[-1, 0] > 0.9


def test_an_artifact_changes_nothing_even_before_the_gate_closes():
    spoilt, clean = rhythm(6), np.ones(768, bool)
    spoilt[374:440] += 30 * rhythm(10, 66)  # a job starts at 384
    clean[390:440] = False
    rows = Driven().process(spoilt, clean)
    np.testing.assert_array_equal(rows, Driven().process(rhythm(6), clean))
    assert np.isfinite(rows[N_WINDOW + N_INTERVAL :]).all()


def test_there_is_no_answer_after_a_long_artifact_or_a_late_result():
    assert np.isnan(Driven().process(rhythm(6), np.arange(768) < 500)[-1]).all()
    rows = Driven(missed={("e", 320)}).process(rhythm(6))
    assert np.isfinite(rows[[319, 320, 351, 352], 0]).tolist() == [True, False, False, True]


def test_the_whole_pipeline_tells_unseen_eeg_as_the_offline_model_does(eyes_training, data):
    model = eyes_training[1]
    decoder = from_model_file(model)
    for run, state in (("R01", "open"), ("R02", "closed")):
        recording = read_recording(data / "eegmmidb" / f"S015{run}.edf", start_s=42, stop_s=50)
        table, _ = outputs(recording, {"emotion": model}, skip=["sources"])
        assert np.nanmean(table[f"emotion_state_{state}"]) > 0.7
    table, _ = outputs(recording, {"emotion": model}, skip=["sources"], gate={"tolerance": 100})
    volts = preprocess(recording, model.manifest.preprocessing)[1]
    stops = len(volts) - np.arange(N_INTERVAL, 2 * N_INTERVAL + 8)
    offline = np.array([decoder.predict(volts[stop - 512 : stop])[0] for stop in stops])
    assert np.abs(offline - table["emotion_state_closed"][-1]).min() < 1e-6 < np.ptp(offline) / 1000


def test_a_worker_runs_the_job_without_scikit_learn():
    stage = plan_emotion(cap_of(SIGNAL.channels, 128.0), read_model(KEPT)).make_stage(SIGNAL)
    stage.process(rhythm(10))
    job = stage.take_job()
    script = (
        "import pickle, sys, rtsource.methods.emotion.branch\n"
        "work, job = pickle.load(sys.stdin.buffer)\n"
        "assert 'sklearn' not in sys.modules\n"
        "print(work(job)[0])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps((stage.work, job))
    )
    assert float(printed) == pytest.approx(stage.work(job)[0])


@pytest.mark.parametrize(
    ("cap", "cause"),
    [(cap_of(("Fz", "Cz"), 250.0), "needs Pz, Oz"), (cap_of(SIGNAL.channels, 64.0), "need 90")],
)
def test_a_cap_that_does_not_fit_is_refused(cap, cause):
    with pytest.raises(ModelError, match=cause):
        plan_emotion(cap, read_model(KEPT))


@pytest.mark.parametrize("key", ["columns", "scale", "weights", "filters"])
def test_a_model_whose_parts_disagree_is_refused(key):
    model = read_model(KEPT)
    wrong = -model.arrays[key] if key in ("columns", "scale") else model.arrays[key][1:]
    with pytest.raises(ModelError, match="damaged"):
        from_model_file(replace(model, arrays=model.arrays | {key: wrong}))
