import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.features.band_power import BandPower, ThetaAlpha
from rtsource.features.fading_mean import FadingMean
from rtsource.results.trained import describe_trained
from tests.features.test_band_power import SIGNAL, rhythms
from tests.stage_contract import StageContract


def theta_alpha(signal=SIGNAL):
    return ThetaAlpha(signal, theta_hz=(4, 7), alpha_hz=(8, 13), smoothing_s=3)


class TestFadingThetaAlpha(StageContract):
    def make(self, signal):
        return ThetaAlpha(signal, theta_hz=(4, 7), alpha_hz=(8, 13), smoothing_s=0.5)


def weighted_mean(values, n_smoothing):
    """Write the weights out, newest first."""
    ages = np.arange(len(values))
    weights = 0
    for share, time_constant in ((0.44, 0.11 * n_smoothing), (0.56, 1.3 * n_smoothing)):
        weights += share * (1 - np.exp(-1 / time_constant)) * np.exp(-ages / time_constant)
    if weights.sum() < 0.5:
        return np.nan
    return weights @ values[::-1] / weights.sum()


@given(st.integers(2, 30), st.lists(st.tuples(st.integers(4, 9), st.integers(0, 4)), max_size=8))
def test_it_is_the_weighted_mean_of_the_samples_that_were_not_taken_back(n_smoothing, steps):
    mean = FadingMean(1, n_smoothing, n_retractable=4)
    rng = np.random.default_rng(0)
    kept = []
    for n_new, n_retracted in steps:
        new = rng.random(n_new)
        kept += new.tolist()
        newest = mean.process(new[:, None], n_refused=0)[-1, 0]
        np.testing.assert_allclose(newest, weighted_mean(np.array(kept), n_smoothing))
        mean.retract(n_retracted)
        del kept[len(kept) - n_retracted :]


def test_channels_that_are_not_pooled_each_have_their_own_mean():
    values = np.random.default_rng(0).random((40, 3))
    means = FadingMean(3, 20, n_retractable=4, pool=False).process(values, n_refused=0)
    np.testing.assert_allclose(means[-1], weighted_mean(values, 20))


def test_sines_have_their_power_from_the_first_value_whatever_the_offset():
    rows = theta_alpha().process(rhythms(12) + 0.06)
    known = rows[np.isfinite(rows[:, 2])]
    assert len(known) > 10.5 * SIGNAL.sfreq
    np.testing.assert_allclose(known / [50, 200, 0.25], 1, atol=0.15)
    np.testing.assert_allclose(known[-1], [50, 200, 0.25], rtol=0.04)


def half_way_s(stage):
    eeg = rhythms(30, theta_uv=0)
    eeg[SIGNAL.n_samples(15) :] *= np.sqrt(2)
    power = stage.process(eeg)[SIGNAL.n_samples(15) :, 0]
    return np.argmax(power > 300) / SIGNAL.sfreq


def test_a_step_is_half_way_after_the_stated_delay_and_in_about_half_a_moving_means_time():
    fading = BandPower(SIGNAL, "alpha", band_hz=(8, 13), smoothing_s=3)
    moving = BandPower(SIGNAL, "alpha", band_hz=(8, 13), window_s=3)
    fading_s = half_way_s(fading)
    assert fading_s == pytest.approx(fading.output.delay_s, abs=0.05)
    assert fading_s < 0.55 * half_way_s(moving)


def test_noise_wanders_about_as_much_as_under_a_moving_mean():
    noise = np.random.default_rng(0).normal(scale=1e-5, size=(SIGNAL.n_samples(1200), 3))
    fading = BandPower(SIGNAL, "theta", band_hz=(4, 7), smoothing_s=3).process(noise)
    moving = BandPower(SIGNAL, "theta", band_hz=(4, 7), window_s=3).process(noise)
    assert np.nanstd(np.log(fading)) < 1.12 * np.nanstd(np.log(moving))


def test_an_artifact_that_the_gate_caught_late_leaves_no_trace_and_no_pause():
    stage = theta_alpha()
    eeg = rhythms(12)
    late = SIGNAL.n_samples(GATE_LAG_S)
    eeg[1250 - late : 1350] += rhythms(1, theta_uv=2000, alpha_uv=0)[: 100 + late]
    assert stage.process(eeg[:1250])[-1, 0] > 60
    stage.observe(Conditions(clean=False))
    during = stage.process(eeg[1250:1350])
    stage.observe(Conditions(clean=True))
    rows = np.concatenate([during, stage.process(eeg[1350:])])
    np.testing.assert_allclose(rows[:, 2], 0.25, rtol=0.1)  # a sine overshoots in a fresh filter


def test_old_data_never_stands_in_for_a_long_artifact():
    stage = theta_alpha()
    stage.process(rhythms(15))
    stage.observe(Conditions(clean=False))
    assert np.isfinite(stage.process(rhythms(3))).all()
    assert np.isnan(stage.process(rhythms(4))[-1]).all()


def test_a_bad_channel_leaves_with_its_past_and_returns_without_it():
    stage = theta_alpha()
    eeg = rhythms(30) * [1, 1, 2]
    eeg[:1250, 2] *= 20
    stage.process(eeg[:1250])
    stage.observe(Conditions(bad_channels=frozenset({"O2"})))
    np.testing.assert_allclose(stage.process(eeg[1250:2000])[:, 1], 200, rtol=0.04)
    stage.observe(Conditions())
    alpha = stage.process(eeg[2000:])[:, 1]
    assert alpha.max() < 1.04 * 400
    assert alpha[-1] == pytest.approx((200 + 200 + 800) / 3, rel=0.03)


@pytest.mark.parametrize(
    ("version", "keys", "timing"),
    [
        (3, {}, "a Butterworth filter with a fading mean of 1 s"),
        (3, {"window_s": 2}, "a Butterworth filter with a window of 2 s"),
        (3, {"filter": "butterworth"}, "a Butterworth filter with a window of 1 s"),
        (3, {"filter": "cfir"}, "a cFIR filter with a window of 0 s"),
        (3, {"filter": "cfir", "smoothing_s": 2}, "a cFIR filter with a fading mean of 2 s"),
        (2, {}, "a Butterworth filter with a window of 1 s"),
    ],
)
def test_a_band_that_names_a_window_or_a_filter_keeps_its_moving_mean(version, keys, timing):
    bands = {"extra": {"own": {"band_hz": [8, 12], **keys}}}
    config = load_config({"format_version": version, "bands": bands})
    assert config.bands.extra["own"].timing().startswith(timing)


def test_theta_alpha_fades_unless_its_config_names_a_window_or_an_earlier_version():
    assert "fading mean of 3 s" in load_config({"name": "mine"}).bands.timing()
    assert "window of 2 s" in load_config({"bands": {"window_s": 2}}).bands.timing()
    assert "window of 3 s" in load_config({"format_version": 2}).bands.timing()


def test_once_one_band_names_a_window_those_that_name_nothing_move_alike():
    plain = {"band_hz": [8, 12]}
    extra = {"plain": plain, "named": plain | {"window_s": 3}, "quick": plain | {"smoothing_s": 2}}
    bands = load_config({"bands": {"extra": extra}}).bands
    assert bands.timing() == bands.extra["named"].timing()
    assert "window of 1 s" in bands.extra["plain"].timing()
    assert "fading mean of 2 s" in bands.extra["quick"].timing()
    assert load_config({"bands": bands.model_dump()}).bands == bands


def test_a_report_allows_for_the_mean_age_of_a_fading_means_data():
    stage = BandPower(SIGNAL, "alpha", band_hz=(8, 13), smoothing_s=3)
    time = np.arange(SIGNAL.n_samples(60)) / SIGNAL.sfreq
    burst = rhythms(60, theta_uv=0) * np.exp(-(((time[:, None] - 25) / 0.15) ** 2))
    power = np.nan_to_num(stage.process(burst)[:, 0])
    layout = {"features": [{"name": "alpha", "delay_s": stage.output.delay_s}]}
    trained = describe_trained("alpha", load_config("monitor"), layout, {})
    assert trained.lag_s == pytest.approx(power @ time / power.sum() - 25, abs=0.1)


def test_a_table_cannot_ask_for_both_means():
    with pytest.raises(ConfigError, match="Remove one of them"):
        load_config({"bands": {"window_s": 2, "smoothing_s": 2}})
