import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from rtsource.pipeline.graph import Graph
from rtsource.pipeline.offline import preprocess
from rtsource.pipeline.preprocess import preprocessing_stages, preprocessing_steps
from tests.signals import LABELS, base, recording
from tests.stage_contract import feed

SIGNAL = Signal(250.0, LABELS)
SETTINGS = Preprocessing(channels=("O2", "Pz", "C3"), notch_hz=50, reference="average", sfreq=100)


def test_a_trainer_sees_what_the_live_stages_give():
    live = base(45) * 1e-6
    for stage in preprocessing_stages(SIGNAL, SETTINGS):
        live = feed(stage, live, [5])
    signal, samples = preprocess(recording(base(45)), SETTINGS)
    assert signal == stage.output
    np.testing.assert_allclose(samples, live, rtol=0, atol=1e-18)


def test_the_filters_start_afresh_after_a_break():
    volts = base(8) * 1e-6
    broken = preprocess(Recording.from_volts(SIGNAL, volts, breaks=[1000]), SETTINGS)[1]
    fresh = preprocess(Recording.from_volts(SIGNAL, volts[1000:]), SETTINGS)[1]
    np.testing.assert_array_equal(broken[400:], fresh)


def test_samples_that_are_not_numbers_poison_no_filter():
    samples = base(8)
    samples[[0, 500, 501], 2] = np.nan, np.inf, np.nan
    holed = preprocess(recording(samples), SETTINGS)[1]
    whole = preprocess(recording(base(8)), SETTINGS)[1]
    assert np.isfinite(holed).all()
    np.testing.assert_allclose(holed[-100:], whole[-100:], atol=1e-9)


def test_models_that_agree_share_their_stages():
    graph = Graph(SIGNAL)
    first = graph.add("a", preprocessing_steps(SIGNAL, SETTINGS))
    second = graph.add("b", preprocessing_steps(SIGNAL, SETTINGS.model_copy(update={"sfreq": 50})))
    assert [a is b for a, b in zip(first, second, strict=True)] == [True, True, True, False]
