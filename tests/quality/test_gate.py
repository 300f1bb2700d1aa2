import numpy as np
import pytest

from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.io.recordings import read_recording
from rtsource.quality.gate import SETTLE_S, ArtifactGate, GateSettings
from tests.quality.signals import CAP, base, blinks, noise, span, tone, unnamed
from tests.stage_contract import StageContract


def verdicts(samples, signal=CAP, settings=None):
    return ArtifactGate(signal, settings).process(samples)[:, 0] == 1


def clench(signal, duration_s, start_s, stop_s, size=60e-6):
    samples = np.zeros((signal.n_samples(duration_s), len(signal.channels)))
    burst = samples[span(start_s, stop_s, signal), 4:6]
    burst[:] = noise(burst.shape, size * max(1, signal.sfreq / 500) ** 0.5)
    return samples


def pop(signal, duration_s, start_s):
    since_s = np.arange(signal.n_samples(duration_s)) / signal.sfreq - start_s
    return np.outer((since_s >= 0) * np.exp(-np.abs(since_s) / 0.5), np.eye(8)[3] * 300e-6)


class TestTheContract(StageContract):
    def make(self, signal):
        return ArtifactGate(signal)

    def samples(self, seed=0):
        return base(duration_s=6, seed=seed) + blinks(CAP, 6, [2.5], 400e-6)

    def test_nothing_spans_a_gap(self):
        gate = self.make(CAP)
        gate.process(base() + blinks(CAP, 20, [19.7]))
        gate.reset()
        assert (gate.clean, gate.reason) == (False, "settling")
        np.testing.assert_array_equal(gate.process(base() + 0.05)[:, 0], verdicts(base()))


@pytest.mark.parametrize("n_channels", [1, 8, 64])
@pytest.mark.parametrize("sfreq", [100.0, 128.0, 250.0, 1000.0])
def test_noise_with_alpha_is_clean_once_settled(n_channels, sfreq):
    signal = unnamed(n_channels, sfreq)
    clean = verdicts(base(signal), signal)
    assert not clean[span(0, SETTLE_S, signal)].any()
    assert clean[span(SETTLE_S, 20, signal)].all()


@pytest.mark.parametrize("sfreq", [125.0, 250.0, 10_000.0])
@pytest.mark.parametrize("hz", [50.1, 59.9])
def test_hum_offset_and_drift_are_clean(hz, sfreq):
    signal = unnamed(2, sfreq)
    drift = 60e-3 + 200e-6 * np.arange(10 * sfreq)[:, None] / sfreq
    samples = base(signal, 10) + tone(signal, 10, hz, 1e-3) + drift
    assert verdicts(samples, signal)[span(1.5, 10, signal)].all()


@pytest.mark.parametrize(("hz", "size"), [(4, 50e-6), (5, 70e-6), (6, 200e-6), (10, 500e-6)])
def test_a_large_steady_rhythm_is_clean(hz, size):
    assert verdicts(base() + tone(CAP, 20, hz, size))[span(3, 20)].all()


@pytest.mark.parametrize(("hz", "size"), [(5, 30e-6), (6, 60e-6), (10, 150e-6), (20, 30e-6)])
def test_a_strong_rhythm_that_sets_in_is_clean(hz, size):
    swell = np.clip((np.arange(5000)[:, None] - 2500) / 125, 0, 1)
    assert verdicts(base() + swell * tone(CAP, 20, hz, size))[span(SETTLE_S, 20)].all()


@pytest.mark.parametrize("sfreq", [128.0, 250.0, 2000.0])
@pytest.mark.parametrize(
    ("artifact", "end_s"),
    [
        (lambda signal: blinks(signal, 20, [10], 150e-6), 10.3),
        (lambda signal: blinks(signal, 20, [10], -300e-6, np.ones(8)), 10.3),
        (lambda signal: clench(signal, 20, 10, 15), 15),
        (lambda signal: pop(signal, 20, 10), 10.3),
        (lambda signal: tone(signal, 20, 1.5, 300e-6) * (clench(signal, 20, 10, 15) != 0), 15),
    ],
    ids=["blink", "jolt", "clench", "pop", "sway"],
)
def test_an_artifact_closes_the_gate_in_time_and_for_its_whole_length(artifact, end_s, sfreq):
    signal = unnamed(sfreq=sfreq)
    clean = verdicts(base(signal) + artifact(signal), signal)
    assert clean[span(1, 10, signal)].all()
    assert not clean[span(10 + GATE_LAG_S, end_s, signal)].any()
    assert clean[span(end_s + 1.2, 20, signal)].all()


@pytest.mark.parametrize(
    ("signal", "artifact", "reason"),
    [
        (CAP, blinks(CAP, 5, [4.7]), "blink"),
        (unnamed(), blinks(CAP, 5, [4.7]), "blink or movement"),
        (CAP, clench(CAP, 5, 4.7, 5), "muscle"),
        (CAP, 0, ""),
    ],
)
def test_it_says_why(signal, artifact, reason):
    gate = ArtifactGate(signal)
    for block in np.split(base(duration_s=5) + artifact, 250):
        gate.process(block)
    assert (gate.clean, gate.reason) == (not reason, reason)


@pytest.mark.parametrize("signal", [CAP, unnamed()])
def test_it_does_not_get_used_to_constant_blinking(signal):
    onsets_s = np.arange(0.7, 119, 1.0)
    clean = verdicts(base(duration_s=120) + blinks(CAP, 120, onsets_s, 150e-6), signal)
    assert not any(clean[span(onset + GATE_LAG_S, onset + 0.3)].any() for onset in onsets_s[2:])


def test_it_gets_used_to_a_lasting_rise_in_noise():
    clean = verdicts(base(duration_s=90) + clench(CAP, 90, 10, 90, 35e-6))
    assert not clean[span(10.5, 15)].any()
    assert clean[span(70, 90)].all()


def test_bad_channels_are_ignored():
    gate = ArtifactGate(CAP)
    gate.observe(Conditions(bad_channels=frozenset({"P7", "P8"})))
    assert gate.process(base() + clench(CAP, 20, 10, 12))[span(1, 20)].all()


def test_tolerance_and_hold_are_obeyed():
    samples = base() + blinks(CAP, 20, [10])
    assert verdicts(samples, settings=GateSettings(tolerance=5))[span(1, 20)].all()
    assert not verdicts(samples, settings=GateSettings(hold_s=2))[span(10.2, 12.3)].any()


def test_the_openbci_recording_is_closed_for_blinks_and_clenches_and_open_for_alpha(data):
    recording = read_recording(data / "formats" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    clean = verdicts(recording.volts(), recording.signal)
    # Model-labelled from a plot of the raw traces.
    blinking, clenching = [(5.1, 6.4), (15.5, 16.8), (79.8, 81)], [(8.6, 11.2), (82.2, 85)]
    for start_s, stop_s in [*blinking, *clenching, (86.3, 88.5)]:
        assert not clean[span(start_s, stop_s)].any()
    assert clean[span(27, 75)].mean() > 0.99


@pytest.mark.parametrize("name", ["S001R02", "S002R02", "S003R02", "S015R02"])
def test_real_eeg_with_closed_eyes_is_nearly_all_clean(data, name):
    recording = read_recording(data / "eegmmidb" / f"{name}.edf", stop_s=59)
    assert verdicts(recording.volts(), recording.signal)[320:].mean() > 0.9
