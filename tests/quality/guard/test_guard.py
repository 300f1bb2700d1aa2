import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.signal import Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.head.electrodes import standard_positions
from rtsource.quality.guard.channel_guard import ChannelGuard
from rtsource.quality.guard.meter import GuardSettings
from rtsource.quality.guard.repair import Interpolator
from rtsource.store.opening import read_recording
from tests.quality.signals import CAP, base, blinks, noise, rms, span, tone, unnamed
from tests.stage_contract import StageContract, feed

OFFSETS = np.linspace(-60e-3, 75e-3, 8)


def statuses(guard):
    return [quality.status for quality in guard.quality().values()]


def highpass(samples, signal=CAP):
    return SosFilter(signal, butter_sos(2, 1.0, "highpass", signal.sfreq)).process(samples)


def follow(guard, samples):
    """Return the output, and each sample's ``usable`` and number of bad channels."""
    rows = [(guard.process(b), guard.usable, len(guard.bad)) for b in samples.reshape(-1, 5, 8)]
    blocks, usable, n_bad = zip(*rows, strict=True)
    return np.concatenate(blocks), np.repeat(usable, 5), np.repeat(n_bad, 5)


class TestTheContract(StageContract):
    def make(self, signal):
        return ChannelGuard(signal, positions=standard_positions())

    def samples(self, seed=0):
        samples = super().samples(seed) + OFFSETS
        samples[span(1.01, 1.5), 2] = 0.1875
        samples[span(2, 2.02), 5] = np.nan
        return samples

    def test_nothing_spans_a_gap(self):
        guard = self.make(CAP)
        guard.process(base() - OFFSETS)
        guard.reset()
        np.testing.assert_array_equal(guard.process(base() + OFFSETS), base() + OFFSETS)
        assert not guard.take_events()


@pytest.mark.parametrize(("n_channels", "sfreq"), [(1, 100), (2, 10_000), (8, 250), (256, 500)])
def test_a_drifting_offset_passes_bit_for_bit(n_channels, sfreq):
    signal = unnamed(n_channels, float(sfreq))
    samples = base(signal, 6) + 60e-3 + 20e-6 * np.arange(6 * sfreq)[:, None] / sfreq
    guard = ChannelGuard(signal)
    np.testing.assert_array_equal(guard.process(samples), samples)
    assert guard.usable
    assert not guard.take_events()
    assert guard.quality()["Ch0"].rms_uv == pytest.approx(17.3, rel=0.25)


def test_a_counter_and_a_railed_channel_are_left_out_of_the_average():
    samples = base()
    samples[:, 1], samples[:, 3] = np.arange(len(samples)) % 256 * 1e-6, -0.1875
    guard = ChannelGuard(unnamed())
    passed = feed(guard, samples, [10])
    assert statuses(guard)[:4] == ["good", "counter", "good", "railed"]
    assert guard.usable
    good = [0, 2, 4, 5, 6, 7]
    np.testing.assert_array_equal(passed[:, good], samples[:, good])
    assert np.ptp((passed.mean(axis=1) - samples[:, good].mean(axis=1))[span(3, 20)]) < 1e-12
    events = guard.take_events()
    assert sorted(event.data["channels"] for event in events) == [["Ch1"], ["Ch3"]]
    assert all(event.alarm and json.dumps(event.data) for event in events)


@pytest.mark.parametrize(
    ("status", "spoil", "within_s"),
    [
        ("flat", lambda x: 0 * x, 0.3),
        ("flat", lambda x: x / 1000, 0.3),
        ("railed", lambda x: 0 * x + 0.1875, 0.1),
        ("not_finite", lambda x: x * np.nan, 0.3),
        ("not_finite", lambda x: np.where(np.arange(len(x)) % 50, x, np.inf), 1.0),
        ("noisy", lambda x: x + noise(x.shape, 100e-6), 6.0),
        ("noisy", lambda x: x + 2e-3 * np.sin(np.arange(len(x)) / 20), 6.0),
    ],
)
def test_a_channel_that_fails_is_named_and_comes_back(status, spoil, within_s):
    samples = base(duration_s=30)
    samples[span(10, 20), 4] = spoil(samples[span(10, 20), 4])
    guard = ChannelGuard(CAP)
    _, usable, n_bad = follow(guard, samples[span(0, 20)])
    assert guard.bad == {"P7"}
    assert statuses(guard)[4] == status
    assert not n_bad[span(0, 10)].any()
    assert n_bad[span(10 + within_s, 20)].all()
    assert usable[span(10.02 + within_s, 20)].all()
    np.testing.assert_array_equal(guard.process(samples[span(20, 30)])[-999:], samples[-999:])
    assert [event.kind for event in guard.take_events()] == ["channel_bad", "channel_good"]


@pytest.mark.parametrize("positions", [None, standard_positions()])
def test_a_lead_that_returns_at_another_level_makes_no_step(positions):
    samples = base(duration_s=45) + OFFSETS
    samples[span(5.03, 10), 2] = -0.1875
    samples[span(10, 45), 2] += 30e-3
    passed = ChannelGuard(CAP, positions=positions).process(samples)
    assert np.abs(highpass(passed)).max() < 100e-6
    np.testing.assert_array_equal(passed[span(40, 45)], samples[span(40, 45)])


def test_a_channel_that_keeps_failing_stays_out_longer():
    samples = base(duration_s=60)
    samples[np.arange(len(samples)) % 750 < 100, 0] = 0
    guard = ChannelGuard(CAP)
    guard.process(samples)
    assert guard.bad == {"Fp1"}
    assert len(guard.take_events()) == 5


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("row", [0, 1000])
def test_one_bad_number_spoils_only_its_own_moment(value, row):
    samples = base() + OFFSETS
    samples[row, 6] = value
    passed, usable, n_bad = follow(ChannelGuard(CAP), samples)
    assert np.argwhere(passed != samples).tolist() == [[row, 6]]
    assert np.flatnonzero(~usable).tolist() == list(range(row, row + 5))
    assert not n_bad.any()


@pytest.mark.parametrize("frozen", [False, True])
def test_a_signal_that_stops_is_soon_unusable_and_recovers(frozen):
    samples = base() + OFFSETS * frozen
    samples[span(5.07, 10)] = samples[span(5.07, 10)][0] * frozen
    _, usable, _ = follow(ChannelGuard(CAP), samples)
    assert usable[span(0, 5)].all()
    assert not usable[span(5.27, 10)].any()
    assert usable[span(11.2, 20)].all()


@pytest.mark.parametrize(
    ("n_flat", "fraction", "usable"), [(4, 0.5, True), (5, 0.5, False), (7, 1, True), (8, 1, False)]
)
def test_too_many_bad_channels_are_unusable(n_flat, fraction, usable):
    samples = base(duration_s=2)
    samples[:, :n_flat] = 0
    guard = ChannelGuard(CAP, GuardSettings(max_bad_fraction=fraction))
    feed(guard, samples, [5])
    assert guard.usable == usable
    assert guard.reason == ("" if usable else f"{n_flat} of 8 channels are bad")


@pytest.mark.parametrize("sfreq", [100.0, 125.0, 160.0, 250.0, 2048.0])
@pytest.mark.parametrize("hz", [50.05, 59.9])
def test_hum_warns_but_spoils_no_channel(hz, sfreq):
    signal = unnamed(sfreq=sfreq)
    samples = base(signal) + tone(signal, 20, hz, np.array([2e-3, 200e-6, 0, 0, 0, 0, 0, 0]))
    guard = ChannelGuard(signal)
    np.testing.assert_array_equal(guard.process(samples), samples)
    assert [event.kind for event in guard.take_events()] == ["line_noise"]
    assert statuses(guard)[2:] == ["good"] * 6
    if sfreq > 100:  # at half the rate, hum beats
        assert statuses(guard)[:2] == ["line_noise"] * 2
        assert guard.quality()["Ch1"].line_uv == pytest.approx(141, rel=0.1)
        assert guard.quality()["Ch1"].line_hz == round(hz)


@pytest.mark.parametrize(
    "samples",
    [
        base() + blinks(CAP, 20, np.arange(0.1, 19.5, 0.6), 400e-6),
        base() + tone(CAP, 20, 10, 200e-6 * (np.arange(8) > 5)),
        np.round(tone(CAP, 20, 6, 8e-6) / 4e-6) * 4e-6,
    ],
    ids=["blinks", "strong alpha", "coarse steps"],
)
def test_odd_but_real_eeg_is_left_alone(samples):
    np.testing.assert_array_equal(ChannelGuard(CAP).process(samples), samples)


def test_auxiliary_channels_are_only_kept_finite():
    samples = base()
    samples[:, 0], samples[:, 1], samples[100:, 2] = 0, np.nan, noise(len(samples) - 100, 0.1)
    guard = ChannelGuard(CAP, auxiliary=CAP.channels[:3])
    np.testing.assert_array_equal(guard.process(samples), np.nan_to_num(samples))
    assert guard.usable
    assert tuple(guard.quality()) == CAP.channels[3:]


@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 999), st.integers(1, 500), st.floats()))
)
def test_any_input_comes_out_finite_whatever_the_chunks(faults):
    samples = base(duration_s=4)
    for column, start, length, value in faults:
        samples[start : start + length, column] = value
    whole = ChannelGuard(CAP, positions=standard_positions()).process(samples)
    chunked = feed(ChannelGuard(CAP, positions=standard_positions()), samples, [1, 7, 32])
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(chunked, whole)


def test_the_spline_agrees_with_mne(data):
    recording = read_recording(data / "eegmmidb" / "S002R02.edf", stop_s=10)
    names, samples = recording.signal.channels, recording.volts()
    positions = {name: standard_positions()[name] for name in names}
    raw = mne.io.RawArray(samples.T.copy(), mne.create_info(names, 160, "eeg"), verbose=False)
    raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    raw.info["bads"] = ["C3", "Oz"]
    raw.interpolate_bads(origin=(0, 0, 0.04), verbose=False)
    bad = np.isin(names, ["C3", "Oz"])
    ours = Interpolator(names, positions).weights(bad, ~bad) @ samples.T
    np.testing.assert_allclose(ours, raw.get_data()[bad], atol=0.05e-6)


def test_a_lost_channel_is_rebuilt_from_its_neighbours(data):
    recording = read_recording(data / "eegmmidb" / "S002R02.edf", stop_s=20)
    signal, truth = recording.signal, recording.volts()
    samples, (lost,) = truth.copy(), signal.columns(["POz"])
    samples[800:, lost] = 0
    spline, mean = (
        rms((ChannelGuard(signal, None, positions).process(samples) - truth)[1200:, lost])
        for positions in (standard_positions(), None)
    )
    assert spline < 0.6 * mean


def test_a_channel_with_no_position_is_the_mean_of_the_others():
    signal = Signal(250.0, (*CAP.channels[:7], "X1"))
    bad = np.arange(8) == 7
    weights = Interpolator(signal.channels, standard_positions()).weights(bad, ~bad)
    np.testing.assert_allclose(weights, [~bad / 7])


@pytest.mark.parametrize(
    "name",
    [
        "eegmmidb/S003R01.edf",
        "eegmmidb/S015R02.edf",
        "eegmat/Subject03_2.edf",
        "formats/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt",
    ],
)
def test_real_recordings_pass_bit_for_bit(data, name):
    recording = read_recording(data / name, stop_s=58)
    samples = recording.volts()
    np.testing.assert_array_equal(ChannelGuard(recording.signal).process(samples), samples)


@given(st.integers(4, 250), st.integers(600, 900), st.booleans())
def test_a_stuck_amplifier_that_repeats_its_buffer_is_unusable_until_it_goes_on(
    length, at, average
):
    samples = base(duration_s=10) @ (np.eye(8) - average / 8)
    samples[at : at + 750] = np.resize(samples[at - length : at], (750, 8))
    guard = ChannelGuard(CAP)
    usable = follow(guard, samples)[1]
    assert usable[:at].all()
    assert not usable[at + length + 55 : at + 745].any()
    assert usable[at + 780 :].all()
    assert [event.kind for event in guard.take_events()] == ["samples_repeated"]


def test_no_test_tone_coarse_signal_or_overlap_passes_for_a_stuck_amplifier():
    periodic = np.tile(tone(CAP, 0.1, 10, 20e-6), (100, 1))
    coarse = np.round(noise((25_000, 1), 1e-6) / 1e-6) * 1e-6
    overlapping = base()[np.r_[:1000, 800:2000]]
    for samples in (periodic, coarse, overlapping):
        guard = ChannelGuard(unnamed(samples.shape[1]))
        guard.process(samples)
        assert "samples_repeated" not in [event.kind for event in guard.take_events()]


def test_dropouts_of_the_whole_cap_do_not_lengthen_the_wait():
    samples = base(duration_s=30)
    for start_s in range(3, 28, 5):
        samples[span(start_s, start_s + 1)] = np.nan
    usable = follow(ChannelGuard(CAP), samples)[1]
    assert all(usable[span(end_s + 1.3, end_s + 4)].all() for end_s in range(4, 25, 5))
