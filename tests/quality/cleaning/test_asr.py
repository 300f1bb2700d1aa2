from dataclasses import replace

import numpy as np
import pytest

from rtsource.core.errors import ConfigError
from rtsource.core.stage import Conditions
from rtsource.quality.cleaning.asr import Asr, _find_artifact
from rtsource.quality.cleaning.asr_calibration import Calibration
from tests.quality.signals import CAP, base, blinks, noise, rms, span, tone, unnamed
from tests.stage_contract import StageContract, feed


def calibrated(samples, signal=CAP):
    asr = Asr(signal, 20)
    asr.observe(Conditions(calibrating=True))
    asr.process(samples)
    asr.observe(Conditions())
    asr.process(samples[span(0, 2, signal)])
    assert asr.calibrated
    return asr


def with_burst(size=100e-6):
    samples = base(duration_s=6, seed=1)
    samples[span(2, 3), [1, 4]] += noise((250, 2), size)
    return samples


class TestTheContract(StageContract):
    def make(self, signal):
        return calibrated(base())

    def samples(self, seed=0):
        return with_burst() + super().samples(seed) / 10

    def test_nothing_spans_a_gap(self):
        used, fresh = self.make(CAP), self.make(CAP)
        used.process(with_burst()[:703])
        used.reset()
        fresh.reset()
        self.assert_same(used.process(with_burst()), fresh.process(with_burst()))


@pytest.mark.parametrize("sizes", [[1], [7], [32], np.random.default_rng(0).integers(0, 99, 50)])
def test_chunking_changes_nothing_across_calibration(sizes):
    samples = base(duration_s=60) + blinks(CAP, 60, np.arange(2, 59, 3.1))
    whole = Asr(CAP, 20).process(samples)
    assert rms((whole - samples)[:, 0]) > 10e-6
    np.testing.assert_allclose(feed(Asr(CAP, 20), samples, sizes), whole, rtol=0, atol=1e-12)


def test_noisy_channels_shrink_and_the_others_stay():
    samples, burst = with_burst(), span(2, 3)
    cleaned = calibrated(base()).process(samples)
    assert (rms(cleaned[burst]) < 0.4 * rms(samples[burst]))[[1, 4]].all()
    assert (rms((cleaned - samples)[burst]) < 0.1 * rms(samples[burst]))[[0, 2, 3, 5, 6, 7]].all()
    np.testing.assert_array_equal(cleaned[span(4, 6)], samples[span(4, 6)])


@pytest.mark.parametrize(("n_channels", "sfreq"), [(1, 100), (2, 5000), (64, 160), (128, 250)])
def test_clean_eeg_passes_bit_for_bit(n_channels, sfreq):
    signal = unnamed(n_channels, float(sfreq))
    asr, samples = Asr(signal, 20), base(signal, 25)
    np.testing.assert_array_equal(asr.process(samples), samples)
    assert [event.kind for event in asr.take_events()] == ["asr_calibrated"]


def test_alpha_that_doubles_is_kept():
    samples = base(seed=1) + tone(CAP, 20, 10, 20e-6)
    np.testing.assert_array_equal(calibrated(base()).process(samples), samples)


@pytest.mark.parametrize(
    "mixing",
    [np.eye(8) - 1 / 8, np.diag(np.arange(8) != 2), np.eye(8)[:, [0, 1, 2, 2, 4, 5, 6, 7]]],
    ids=["average reference", "zero channel", "equal channels"],
)
def test_data_of_lower_rank_is_cleaned_too(mixing):
    samples = with_burst() @ mixing
    cleaned = feed(calibrated(base() @ mixing), samples, [3])
    assert rms(cleaned[span(2, 3), 1]) < 0.4 * rms(samples[span(2, 3), 1])
    np.testing.assert_array_equal(cleaned[span(4, 6)], samples[span(4, 6)])


def test_bursts_in_many_directions_never_blow_it_up():
    signal, rng = replace(unnamed(62), reference="average"), np.random.default_rng(0)
    samples = base(signal, 600) @ (rng.normal(size=(62, 62)) * np.geomspace(0.4, 0.002, 62)).T
    starts_s = np.arange(20, 598, 8)
    for start_s in starts_s:
        directions = np.linalg.qr(rng.normal(size=(62, rng.integers(1, 41))))[0].T
        bursts = rng.normal(scale=500e-6, size=(250, len(directions)))
        samples[span(start_s, start_s + 1)] += bursts @ directions
    samples -= samples.mean(axis=1, keepdims=True)
    cleaned = Asr(signal, 20).process(samples)
    gains = rms(cleaned.reshape(600, -1).T) / rms(samples.reshape(600, -1).T)
    assert gains.max() < 1.3
    assert gains[starts_s].max() < 0.6
    assert np.abs(cleaned.mean(axis=1)).max() < 1e-15


def test_the_reconstruction_is_the_published_one():
    rng = np.random.default_rng(0)
    root = np.cov(rng.normal(size=(8, 30)))
    clean, direction = root @ root, rng.normal(size=(8, 2))
    covariance = clean + 1e4 * direction @ direction.T
    artifact = _find_artifact(
        covariance, Calibration(np.zeros(8), np.linalg.inv(clean), 9 * clean, 1)
    )
    axes, kept = np.linalg.eigh(covariance)[1], np.arange(8)[:, None] < 6
    published = root @ np.linalg.pinv(kept * (axes.T @ root)) @ axes.T
    np.testing.assert_allclose(
        np.eye(8) - artifact.filters @ artifact.patterns, published.T, atol=1e-9
    )


def test_flat_or_gated_signal_does_not_calibrate_it():
    asr = Asr(CAP, 20)
    asr.process(np.zeros((5000, 8)))
    asr.observe(Conditions(clean=False))
    np.testing.assert_array_equal(asr.process(base()), base())
    assert not asr.calibrated


def test_a_calibration_block_replaces_what_it_had_learned():
    asr = calibrated(base())
    loud = 10 * base(seed=2)
    assert rms(asr.process(loud)).mean() < 0.8 * rms(loud).mean()
    asr.observe(Conditions(calibrating=True))
    asr.process(loud)
    asr.observe(Conditions())
    np.testing.assert_array_equal(asr.process(loud)[span(2, 20)], loud[span(2, 20)])


@pytest.mark.parametrize("cutoff", [0, -1, np.nan])
def test_an_impossible_cutoff_is_refused(cutoff):
    with pytest.raises(ConfigError, match="20 is usual"):
        Asr(CAP, cutoff)
