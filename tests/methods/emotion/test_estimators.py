import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

from rtsource.core.errors import RtsourceError
from rtsource.head.cortex import template_cortex
from rtsource.methods.emotion.estimators import (
    EmotionFeatures,
    RelevanceSelector,
    SourceRegions,
    make_emotion_pipeline,
)
from rtsource.methods.emotion.maths.comparison import CrossValidation
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.emotion.maths.design import Design
from rtsource.methods.emotion.maths.regions import RegionFinder, grow_regions
from rtsource.methods.emotion.maths.representations import PaperFeatures, SourceSeries, Windows
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.maths.targets import Target
from tests.planted import CAP_32, LEFT_HAND_MM, RIGHT_VISUAL_MM, head_32, miss_mm, plant, sine


@pytest.fixture(scope="module")
def trials(person):
    return 1e-6 * person["data"][:, :32, 384:]


def test_regions_are_disjoint_compact_and_hold_every_strong_source():
    cortex = template_cortex()
    energy = sum(np.exp(-cortex.distances_mm(p) / 15) for p in (LEFT_HAND_MM, RIGHT_VISUAL_MM))
    labels, peaks = grow_regions(cortex, energy, 15)
    assert ((labels >= 0) == (energy >= 0.1 * energy.max())).all()
    for number, peak in enumerate(peaks):
        distances = cortex.distances_mm(cortex.positions_mm[peak])
        assert energy[peak] == energy[labels >= number].max()
        assert distances[labels == number].max() <= 15 < distances[labels > number].min(initial=99)


@pytest.mark.parametrize("method", ["loreta", "msp", "dsc"])
def test_a_region_lies_at_each_planted_source_and_follows_it(method):
    courses = {LEFT_HAND_MM: sine(10, 1, 128), RIGHT_VISUAL_MM: sine(6, 1, 128)}
    trial = plant(courses).T[np.newaxis]
    regions = SourceRegions(CAP_32, 128, method).fit(trial)
    for point, course in courses.items():
        misses = [miss_mm(peak, point) for peak in regions.peaks_mni_mm_]
        series = regions.transform(trial)[0, np.argmin(misses)]
        assert min(misses) < 25
        assert abs(np.corrcoef(series, course)[0, 1]) > 0.8


def test_opposed_sources_add_up_in_a_region():
    finder = RegionFinder(head_32(), "loreta", 128)
    eeg = plant({LEFT_HAND_MM: sine(10, 1, 128)}, noise=0)
    regions = finder.find(finder.moments([eeg]))
    signs = np.sign(regions.kernel @ eeg[3])
    assert any(np.ptp(signs[regions.labels == number]) for number in range(len(regions.peaks)))
    for number, own_filter in enumerate(regions.filters.T):
        aligned = (signs * (regions.labels == number)) @ regions.kernel
        assert abs(aligned @ own_filter) == pytest.approx(np.linalg.norm(aligned))


def test_relevance_is_the_weight_in_the_leading_components():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 8)) @ rng.normal(size=(8, 50))
    pca = PCA(0.9).fit(values)
    expected = pca.explained_variance_ * 29 / 30 @ np.abs(pca.components_)
    selector = RelevanceSelector(5).fit(values)
    np.testing.assert_allclose(selector.relevance_, expected)
    assert set(selector.get_support(indices=True)) == set(np.argsort(expected)[-5:])
    assert RelevanceSelector(0.5).fit_transform(values).shape == (30, 25)


def test_the_selector_passes_scikit_learns_checks():
    outcomes = check_estimator(RelevanceSelector(), on_skip=None, on_fail=None)
    assert [each["check_name"] for each in outcomes if each["status"] == "failed"] == []


@pytest.mark.parametrize("method", [None, "msp"])
def test_the_trainer_decides_as_a_pipeline_that_never_sees_the_held_out_trials(
    person, trials, method, monkeypatch
):
    labels, groups = (person["labels"][:, 0] > 5).astype(int), np.arange(20) // 5
    pipeline = clone(make_emotion_pipeline(CAP_32, 128, method))
    expected = cross_val_predict(
        pipeline, trials, labels, groups=groups, cv=LeaveOneGroupOut(), method="decision_function"
    )
    held_out = []
    monkeypatch.setattr(
        "rtsource.methods.emotion.maths.comparison.fit_slope",
        lambda found, _: held_out.append(found[:, 1]) or 1,
    )
    target = Target(name="valence", classes=("low", "high"))
    volts, designs = trials.swapaxes(1, 2), {target: Design.of(labels, groups, 0 * groups)}
    windows = Windows(volts, None, np.ones(20, bool), np.arange(20), designs)
    settings = EmotionTraining(method=method or "electrodes", permutations=39)
    sources = method and SourceSeries(RegionFinder(head_32(), method, 128), volts)
    outcome = CrossValidation(windows, target, settings, np.random.default_rng(0)).compare(
        {settings.method: PaperFeatures(windows, sources, settings)}
    )
    np.testing.assert_allclose(held_out[0], expected, atol=0.01)
    assert outcome.scores[settings.method].accuracy == np.mean((expected > 0) == labels)

    decoder = Decoder((outcome.readout,), volts.shape[1], settings.bands_hz)
    high = [decoder.predict(trial.T)[1] for trial in trials]
    expected = pipeline.fit(trials, labels).decision_function(trials)
    np.testing.assert_allclose(np.arctanh(2 * np.array(high) - 1), expected, atol=0.01)


def test_a_pipeline_names_the_features_that_it_keeps(trials):
    steps = make_emotion_pipeline(CAP_32, 128)[:-1].set_params(relevance__keep=7).fit(trials)
    names = steps.get_feature_names_out()
    assert len(names) == steps.transform(trials).shape[1] == 7
    assert all(name.split()[1].rstrip(":") in steps["regions"].region_names_ for name in names)


@pytest.mark.parametrize(
    ("estimator", "shape", "cause"),
    [
        (SourceRegions(CAP_32, 128), (3, 128, 32), r"\(n_trials, 32, n_samples\)"),
        (SourceRegions(CAP_32, 128, "mne"), (3, 32, 128), "Choose loreta"),
        (EmotionFeatures(128), (3, 2, 100), "need 1 s"),
        (EmotionFeatures(64), (3, 2, 128), "nothing above 32 Hz"),
        (RelevanceSelector(0), (3, 2), "keep"),
    ],
)
def test_a_mistake_is_named(estimator, shape, cause):
    with pytest.raises(RtsourceError, match=cause):
        estimator.fit_transform(np.ones(shape))
