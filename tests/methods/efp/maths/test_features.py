from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_stockwell
from scipy.signal import resample_poly

from rtsource.core.signal import Signal
from rtsource.methods.efp.maths.bands import equal_area_bands, log_spectrum
from rtsource.methods.efp.maths.features import Features
from rtsource.methods.efp.maths.stockwell import BandEnergy, delay_frames
from rtsource.store.opening import read_recording
from tests.methods.efp.planted import rhythms
from tests.stage_contract import StageContract

BANDS = ((1, 2), (4, 7), (8, 13), (14, 25), (26, 40))


def energies(samples, sfreq):
    return BandEnergy(Signal(sfreq, ("Oz",)), BANDS).process(samples.reshape(-1, 1))


class TestBandEnergy(StageContract):
    duration_s = 8.0

    def make(self, signal):
        return BandEnergy(signal, BANDS)


class TestFeatures(TestBandEnergy):
    def make(self, signal):
        return Features(signal, ("P3", "Fp1"), BANDS, 0.25)


def test_band_energies_are_those_of_the_exact_transform_but_later(data):
    volts = read_recording(data / "eegmmidb" / "S001R02.edf").volts(["Oz"])[: 32 * 160, 0]
    # 4,096 samples at 128 Hz, without the mains, which MNE's windows let in and ours shut out.
    hz = np.fft.rfftfreq(len(volts), 1 / 160)
    volts = np.fft.irfft(np.fft.rfft(volts) * (hz > 0.5) * (hz < 41), 4096)
    # MNE scales its windows by the signal's length; this width gives Stockwell's, of one period.
    exact, _, frequencies = tfr_array_stockwell(
        volts[None, None], 128, 0.9, 41, width=128 / len(volts), verbose="error"
    )
    ours = energies(volts, 128.0)
    frames = np.arange(16, 85)
    for column, (low, high) in enumerate(BANDS):
        rows = np.abs(frequencies[:, None] - np.arange(low, high + 1)).argmin(axis=0)
        power = exact[0, rows].mean(axis=0)
        expected = [np.trapezoid(power[32 * frame - 16 :][:33]) / 32 for frame in frames]
        actual = ours[frames + delay_frames((low, high)) - 1, column]
        np.testing.assert_allclose(actual, expected, rtol=0.04, atol=0.01 * np.mean(expected))


@pytest.mark.parametrize("sfreq", [100, 250, 500])
def test_the_sampling_rate_changes_nothing(sfreq):
    volts = resample_poly(rhythms(0, 20, 100.0)[1][:, 0], 8, 5, window=("kaiser", 12))
    other = resample_poly(volts, sfreq, 160, window=("kaiser", 12))
    np.testing.assert_allclose(energies(other, sfreq)[30:], energies(volts, 160)[30:], rtol=0.12)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_strong_mains_hum_reaches_no_band(mains_hz):
    volts = rhythms(0, 20, 250.0)[1][:, 0]
    hum = 100e-6 * np.sin(2 * np.pi * mains_hz * np.arange(len(volts)) / 250)
    np.testing.assert_allclose(
        energies(volts + hum, 250)[30:], energies(volts, 250)[30:], rtol=0.05
    )


@given(st.lists(st.floats(-30, 30), min_size=10, max_size=40))
def test_the_bands_tile_any_spectrum(spectrum):
    bands = equal_area_bands(np.array(spectrum))
    assert (len(bands), bands[0][0], bands[-1][1]) == (10, 1, len(spectrum))
    assert all(low <= high for low, high in bands)
    assert all(below[1] + 1 == above[0] for below, above in pairwise(bands))


def test_the_bands_have_equal_areas():
    spectrum = np.concatenate([np.full(10, 3.0), np.ones(29), [0.0]])
    widths = [high - low + 1 for low, high in equal_area_bands(spectrum - 20)]
    assert widths[:5] == [2] * 5
    assert set(widths[5:]) <= {5, 6, 7}


def test_neither_the_unit_nor_a_flat_channel_moves_the_bands():
    eeg = rhythms(0, 60)[1]
    microvolts = np.column_stack([1e6 * eeg, np.zeros(len(eeg))])
    first, second = (equal_area_bands(log_spectrum(each, 128, 40)) for each in (eeg, microvolts))
    assert first == second
