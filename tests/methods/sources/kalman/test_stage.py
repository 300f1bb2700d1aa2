import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.settings import parse_settings
from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.io.recording import Recording
from rtsource.methods.sources.branches import plan_sources
from rtsource.methods.sources.kalman.design import Designer
from rtsource.methods.sources.settings import KalmanSettings
from rtsource.methods.sources.stages.clean_band import RecentRows
from rtsource.methods.sources.stages.kalman import KalmanStage
from rtsource.pipeline.offline import preprocess
from rtsource.results.trained import describe_trained
from tests.planted import CAP_32, LEFT_HAND_MM, RIGHT_VISUAL_MM, cap_of, head_32, plant, sine
from tests.stage_contract import StageContract
from tests.stages import run_stage

SIGNAL = Signal(100.0, CAP_32)
VISUAL = plant({RIGHT_VISUAL_MM: sine(10, 12)})

each_mean = pytest.mark.parametrize("mean", [{}, {"smoothing_s": 1.0}], ids=["moving", "fading"])


@cache
def designer(**settings):
    return Designer(head_32(), SIGNAL.sfreq, KalmanSettings(**settings))


def make_stage(**settings):
    return KalmanStage(SIGNAL, designer(**settings))


def strongest(stage, row):
    return stage.output.channels[row.argmax()]


def do_job(stage):
    """Run a job as the worker does, with everything pickled on the way."""
    work, job = pickle.loads(pickle.dumps((stage.work, stage.take_job())))
    stage.finish_job(pickle.loads(pickle.dumps(work(job))))
    return job


class TestContract(StageContract):
    signal = SIGNAL

    def make(self, signal):
        return make_stage()


class TestContractWithAFadingMean(TestContract):
    def make(self, signal):
        return make_stage(smoothing_s=0.5)


def test_each_band_finds_its_own_source():
    eeg = plant({RIGHT_VISUAL_MM: sine(10, 3), LEFT_HAND_MM: sine(22, 3)})
    alpha, beta = make_stage(), make_stage(band_hz=(18, 26))
    assert strongest(alpha, alpha.process(eeg)[-1]) == "roi_lateraloccipital_rh"
    assert strongest(beta, beta.process(eeg)[-1]) in ("roi_postcentral_lh", "roi_precentral_lh")


@each_mean
def test_the_stated_delay_is_when_a_burst_is_half_way_up(mean):
    stage = make_stage(**mean)
    rows = stage.process(np.vstack([0 * VISUAL[:600], VISUAL[:600]])).max(axis=1)[600:]
    assert (rows > rows[-1] / 2).argmax() / 100 == pytest.approx(stage.output.delay_s, abs=0.08)


def test_both_means_give_a_steady_rhythm_the_same_power_in_every_region():
    moving = make_stage().process(VISUAL)[600:]
    fading = make_stage(smoothing_s=1.0).process(VISUAL)[600:]
    np.testing.assert_allclose(fading.mean(axis=0), moving.mean(axis=0), rtol=0.03)


def test_the_map_agrees_with_the_features():
    stage = make_stage()
    mapper = pickle.loads(pickle.dumps(stage.mapper))
    assert np.isnan(mapper(stage.snapshot())).all()
    row = stage.process(VISUAL + plant({LEFT_HAND_MM: sine(11, 12)}))[-1]
    power = mapper(stage.snapshot())
    by_region = [power[members].mean() for members in designer().regions.values()]
    np.testing.assert_allclose(row, by_region, rtol=0.1)


class TestArtifacts:
    @each_mean
    def test_an_artifact_that_the_gate_sees_late_leaves_no_trace(self, mean):
        rows = {}
        for size in (0, 1e-3):
            eeg, stage = VISUAL.copy(), make_stage(**mean)
            eeg[290:340, :3] += size * sine(10, 0.5)[:, None]
            stage.process(eeg[:300])
            stage.observe(Conditions(clean=False))
            during = stage.process(eeg[300:350])
            stage.observe(Conditions())
            rows[size] = np.vstack([during, stage.process(eeg[350:])])
        np.testing.assert_array_equal(rows[1e-3], rows[0])
        steady = make_stage(**mean).process(VISUAL)[300:]
        np.testing.assert_allclose(rows[0].max(axis=1), steady.max(axis=1), rtol=0.12)

    @pytest.mark.parametrize(("mean", "n_to_fill"), [({}, 100), ({"smoothing_s": 1.0}, 25)])
    def test_a_value_is_not_held_through_a_long_artifact(self, mean, n_to_fill):
        stage = make_stage(**mean)
        stage.process(VISUAL[:300])
        stage.observe(Conditions(clean=False))
        assert np.isfinite(stage.process(VISUAL[:100])).all()
        stage.process(VISUAL[:150])
        stage.observe(Conditions())
        rows = stage.process(VISUAL[:200])
        assert np.isnan(rows[:n_to_fill]).all()
        assert np.isfinite(rows[-1]).all()

    def test_a_bad_channel_is_left_out_until_it_returns(self):
        stage, eeg = make_stage(), VISUAL.copy()
        eeg[:, CAP_32.index("F3")] += 1e-3 * sine(11, 12)
        assert stage.take_job() is None
        stage.observe(Conditions(bad_channels=frozenset({"F3"})))
        stage.finish_job(None)  # a missed deadline
        do_job(stage)
        assert stage.take_job() is None
        assert strongest(stage, stage.process(eeg)[-1]) == "roi_lateraloccipital_rh"
        stage.observe(Conditions())
        do_job(stage)
        assert "frontal" in strongest(stage, stage.process(eeg)[-1])
        assert [event.data["channels"] for event in stage.take_events()] == [31, 32]

    def test_there_is_no_estimate_while_most_channels_are_bad(self):
        stage = make_stage()
        stage.process(VISUAL)
        stage.observe(Conditions(bad_channels=frozenset(CAP_32[:20])))
        assert np.isnan(stage.process(VISUAL[:10])).all()
        assert stage.take_job() is None


class TestAdapting:
    @pytest.mark.parametrize("weighting", ["pca", "qalpha"])
    def test_weights_move_to_the_active_channels_without_a_break(self, weighting):
        stage = make_stage(weighting=weighting)
        before = stage.process(VISUAL[:600])[-1]
        do_job(stage)
        weights = dict(zip(CAP_32, stage.snapshot()["tuning"].weights, strict=True))
        assert weights["O2"] > min(weights.values())
        after = stage.process(VISUAL[600:]).max(axis=1)
        assert strongest(stage, stage.process(VISUAL[:1])[-1]) == strongest(stage, before)
        assert (np.abs(np.diff(np.log([before.max(), *after]))) < 0.03).all()

    def test_learning_sharpens_the_map_and_repeats_exactly(self):
        first, second = (
            run_stage(make_stage(sharpen=3, dynamics="fitted"), VISUAL[:900]) for _ in range(2)
        )
        np.testing.assert_array_equal(first, second)
        contrast = first.max(axis=1) / first.mean(axis=1)
        assert contrast[-1] > 2 * contrast[400]

    def test_a_calibration_is_learnt_from_and_then_kept(self):
        stage = make_stage(dynamics="fitted", adapt="calibration")
        stage.process(VISUAL)
        assert stage.take_job() is None
        stage.observe(Conditions(calibrating=True))
        stage.process(plant({LEFT_HAND_MM: sine(12, 6)}))
        do_job(stage)
        stage.observe(Conditions())
        stage.process(VISUAL)
        assert stage.take_job() is None
        assert stage.take_events()[0].data["centre_hz"] == pytest.approx(12, abs=0.3)


class TestPlan:
    def test_the_power_is_the_same_at_any_rate_and_valid_within_two_seconds(self):
        powers = []
        for sfreq in (100.0, 128.0, 512.0, 10_000.0):
            branch = plan_sources(
                cap_of(sfreq=sfreq), KalmanSettings(regions=["lateraloccipital_rh"])
            )
            eeg = plant({RIGHT_VISUAL_MM: sine(10, 2, sfreq)}, noise=0)
            recording = Recording.from_volts(Signal(sfreq, CAP_32), eeg)
            signal, samples = preprocess(recording, branch.preprocessing)
            powers.append(branch.make_stage(signal).process(samples)[-1, 0])
        np.testing.assert_allclose(powers, powers[0], rtol=0.02, equal_nan=False)

    def test_a_deep_region_is_named_with_its_leakage_and_a_shallow_one_is_not(self):
        branch = plan_sources(cap_of(), KalmanSettings(regions=["amygdala_rh", "precentral_lh"]))
        assert f"amygdala_rh ({branch.about['leakage']['amygdala_rh']:.0%})" in branch.caveat
        assert "precentral" not in branch.caveat

    def test_a_report_allows_for_the_mean_age_of_a_fading_means_data(self):
        config = load_config("source")
        branch = plan_sources(cap_of(sfreq=100.0), config.sources)
        stage = branch.make_stage(SIGNAL)
        time = np.arange(2000) / 100
        envelope = np.exp(-(((time - 8) / 0.15) ** 2))
        burst = plant({RIGHT_VISUAL_MM: envelope * sine(10, 20)}, noise=0)
        power = np.nan_to_num(stage.process(burst)[:, 0])
        feature = {"name": "roi_precuneus", "delay_s": stage.output.delay_s, "branch": "sources"}
        layout = {"features": [feature], "estimators": [{"name": "sources", "about": branch.about}]}
        trained = describe_trained("roi_precuneus", config, layout, {})
        assert trained.lag_s == pytest.approx(power @ time / power.sum() - 8, abs=0.1)

    def test_the_table_cannot_ask_for_both_means(self):
        with pytest.raises(ConfigError, match="Remove one of them"):
            load_config({"sources": {"window_s": 2, "smoothing_s": 2}})

    def test_a_band_past_the_rate_is_refused(self):
        with pytest.raises(ConfigError, match="45 Hz"):
            plan_sources(cap_of(), KalmanSettings(band_hz=(40, 60)))

    @pytest.mark.parametrize(
        "values", [{"band_hz": (13, 8)}, {"spheres": {"a b": {"centre_mm": (0, 0, 0)}}}]
    )
    def test_a_wrong_setting_is_named(self, values):
        with pytest.raises(ConfigError, match=next(iter(values))):
            parse_settings(KalmanSettings, values, "The config")


@given(st.lists(st.integers(-4, 12), max_size=30))
def test_a_history_behaves_like_a_bounded_list(changes):
    history, expected = RecentRows(5, 1), []
    for step, change in enumerate(changes):
        if change < 0:
            history.drop(-change)
            expected = expected[:change]
        else:
            rows = 100.0 * step + np.arange(change)
            history.append(rows[:, None])
            expected = [*expected, *rows][-5:]
        assert history.last(9)[:, 0].tolist() == expected


def test_a_covariance_weighting_keeps_each_regions_scale_as_it_is_renewed():
    eeg = plant({RIGHT_VISUAL_MM: sine(10, 24), LEFT_HAND_MM: sine(11.3, 24)}, noise=4e-6)
    regions = ("lateraloccipital_rh", "precentral_lh", "superiorfrontal_rh")
    stage, uniform = (
        make_stage(weighting="covariance", regions=regions),
        make_stage(regions=regions),
    )
    for start in range(0, 2400, 600):
        found, usual = (s.process(eeg[start : start + 600])[100:] for s in (stage, uniform))
        np.testing.assert_allclose(found.mean(axis=0), usual.mean(axis=0), rtol=0.25)
        assert do_job(stage).n_new
    assert stage.snapshot()["tuning"].noise.shape == (32, 32)
