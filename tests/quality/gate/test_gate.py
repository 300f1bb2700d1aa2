import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from rtsource.core.signal import Signal, block_size
from rtsource.core.stage import GATE_LAG_S
from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
from rtsource.quality.gate.artifact_gate import SETTLE_S, ArtifactGate
from rtsource.quality.gate.usual import UsualLevels
from rtsource.quality.settings import GateSettings
from rtsource.store.opening import read_recording
from tests.quality.signals import CAP, base, blinks, noise, span, tone, unnamed

THETA, SMR, BETA = (4, 7), (12, 15), (15, 25)


def make_gate(signal=CAP, supports=None, **settings):
    supports = supports or [Support(signal.channels)]
    return ArtifactGate(signal, supports, GateSettings(**settings), standard_positions())


def reasons(samples, signal=CAP, supports=None, bad=frozenset(), gate=None, **settings):
    """Return each support's reason at each sample, with a ``?`` before a slight artifact."""
    gate, size = gate or make_gate(signal, supports, **settings), block_size(signal.sfreq)
    rows = []
    for start in range(0, len(samples), size):
        gate.judge(samples[start : start + size], bad)
        gate.learn()
        rows.append(
            [f"?{reason}" if clean and reason else reason for clean, reason in gate.verdicts]
        )
    return np.repeat(rows, size, axis=0)[: len(samples)].T


def is_clean(reason):
    return (reason == "") | np.char.startswith(reason, "?")


def verdicts(samples, signal=CAP, **options):
    return is_clean(reasons(samples, signal, **options)[0])


def clench(signal, duration_s, start_s, stop_s, size=60e-6):
    samples = np.zeros((signal.n_samples(duration_s), len(signal.channels)))
    burst = samples[span(start_s, stop_s, signal), 4:6]
    burst[:] = noise(burst.shape, size * max(1, signal.sfreq / 500) ** 0.5)
    return samples


def pop(signal, duration_s, start_s):
    since_s = np.arange(signal.n_samples(duration_s)) / signal.sfreq - start_s
    return np.outer((since_s >= 0) * np.exp(-np.abs(since_s) / 0.5), np.eye(8)[3] * 300e-6)


def test_nothing_spans_a_gap():
    gate = make_gate()
    reasons(base() + blinks(CAP, 20, [19.7]), gate=gate)
    gate.reset()
    (after,) = reasons(base() + 0.05, gate=gate)
    assert set(after[span(0, SETTLE_S - 0.02)]) == {"settling"}
    assert set(after[span(SETTLE_S, 20)]) == {""}


@pytest.mark.parametrize("n_channels", [1, 8, 64])
@pytest.mark.parametrize("sfreq", [100.0, 128.0, 250.0, 1000.0])
def test_noise_with_alpha_is_clean_once_settled(n_channels, sfreq):
    signal = unnamed(n_channels, sfreq)
    clean = verdicts(base(signal), signal)
    assert not clean[span(0, SETTLE_S - 0.02, signal)].any()
    assert clean[span(SETTLE_S + 0.02, 20, signal)].all()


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
    assert verdicts(base() + swell * tone(CAP, 20, hz, size))[span(SETTLE_S, 20)].mean() > 0.95


def test_a_noisy_channel_is_learned_though_its_first_waves_all_stand_out():
    samples = base(duration_s=30) + sosfilt(
        butter(2, 4, fs=250, output="sos"), noise((7500, 8), 300e-6), axis=0
    )
    assert verdicts(samples, unnamed())[span(10, 30)].mean() > 0.9


@pytest.mark.parametrize("sfreq", [128.0, 250.0, 2000.0])
@pytest.mark.parametrize(
    ("artifact", "end_s"),
    [
        (lambda signal: blinks(signal, 20, [10], 150e-6), 10.3),
        (lambda signal: blinks(signal, 20, [10], -300e-6, np.ones(8)), 10.3),
        (lambda signal: clench(signal, 20, 10, 15, 100e-6), 15),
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
        (CAP, blinks(CAP, 5, [4.7], pattern=[1, -1, 0, 0, 0, 0, 0, 0]), "eye movement"),
        (CAP, clench(CAP, 5, 4.7, 5), "muscle"),
        (CAP, 0, ""),
    ],
)
def test_it_says_why(signal, artifact, reason):
    assert reasons(base(duration_s=5) + artifact, signal)[0, -1] == reason


def test_a_blink_spoils_theta_at_the_front_and_not_the_sensorimotor_rhythm():
    supports = [Support(("Fp1",), THETA), Support(("C4",), SMR), Support(("O1",), (8, 13))]
    theta, smr, alpha = reasons(base() + blinks(CAP, 20, [10, 13, 16], 250e-6), supports=supports)
    assert set(theta[span(16 + GATE_LAG_S, 16.3)]) == {"blink"}
    assert set(smr[span(1, 20)]) == set(alpha[span(1, 20)]) == {""}


def test_how_far_back_a_blink_reaches_is_learned_from_the_persons_own():
    supports, onsets_s = [Support(("O1",), THETA)], np.arange(5, 19, 2)
    # With the reference on the forehead, a blink is largest at the back.
    for at_the_back, reason in ((0.0, ""), (-0.3, "blink")):
        pattern = [1, 1, 0.2, 0.2, at_the_back, at_the_back, at_the_back, at_the_back]
        (found,) = reasons(base() + blinks(CAP, 20, onsets_s, 80e-6, pattern), supports=supports)
        assert found[span(17.25, 18)][0] == reason


@pytest.mark.parametrize("artifact", [clench(CAP, 20, 10, 12), pop(CAP, 20, 10)[:, ::-1]])
def test_an_artifact_at_one_electrode_spoils_only_the_features_there(artifact):
    there, elsewhere = reasons(
        base() + artifact, supports=[Support(("P7",), BETA), Support(("C3",), BETA)]
    )
    assert not is_clean(there[span(10 + GATE_LAG_S, 10.3)]).any()
    assert is_clean(elsewhere[span(1, 20)]).all()


def test_a_spatial_filter_and_a_reference_are_judged_on_their_own_output():
    everywhere = pop(CAP, 20, 10).sum(axis=1, keepdims=True)
    supports = [
        Support(("C3",), THETA),
        Support(("C3", "C4"), THETA, np.array([[1.0], [-1.0]])),
        Support(("C3",), THETA, reference=CAP.channels),
    ]
    signal = Signal(250.0, CAP.channels)
    gate = ArtifactGate(signal, supports, GateSettings(), {})
    plain, bipolar, averaged = map(is_clean, reasons(base() + everywhere, gate=gate))
    assert not plain[span(10 + GATE_LAG_S, 10.3)].any()
    assert bipolar[span(1, 20)].all()
    assert averaged[span(1, 20)].all()


def test_a_pop_too_small_for_its_electrode_shows_against_the_neighbours():
    shared = noise((5000, 1), 6e-6).cumsum(axis=0)
    onsets_s, support = np.arange(8, 19, 2), [Support(("C4",), THETA)]
    samples = shared + noise((5000, 8), 2e-6) + sum(pop(CAP, 20, s) / 8 for s in onsets_s)
    among = verdicts(samples, supports=support)
    alone = verdicts(samples[:, 3:4].copy(), Signal(250.0, ("C4",)), supports=support)
    moments = ((onsets_s + 0.2) * 250).astype(int)
    assert (~among[moments]).sum() >= 5 > 2 >= (~alone[moments]).sum()


@pytest.mark.parametrize("band_hz", [THETA, SMR, BETA, (35, 45)])
def test_doubling_a_features_own_rhythm_is_no_artifact(band_hz):
    rhythm = tone(CAP, 40, sum(band_hz) / 2, 12e-6) * np.linspace(1, 2, 10_000)[:, None].round()
    (found,) = reasons(base(duration_s=40) + rhythm, supports=[Support(("C4",), band_hz)])
    assert (found[span(1, 40)] == "").mean() > 0.97


@pytest.mark.parametrize("signal", [CAP, unnamed()])
def test_it_does_not_get_used_to_constant_blinking(signal):
    onsets_s = np.arange(0.7, 119, 1.0)
    clean = verdicts(base(duration_s=120) + blinks(CAP, 120, onsets_s, 150e-6), signal)
    assert not any(clean[span(onset + GATE_LAG_S, onset + 0.3)].any() for onset in onsets_s[2:])


@pytest.mark.parametrize("size", [12e-6, 35e-6])
def test_a_held_clench_never_becomes_usual_and_is_over_when_it_ends(size):
    samples = base(duration_s=200) + clench(CAP, 200, 20, 190, size)
    (found,) = reasons(samples, supports=[Support(("P7",), BETA)])
    assert set(found[span(22, 190)]) <= {"muscle", "?muscle tension"}
    assert set(found[span(195, 200)]) == {""}


def test_muscle_that_creeps_up_never_becomes_usual_either():
    creep = clench(CAP, 400, 0, 400, 25e-6) * np.linspace(0, 1, 100_000)[:, None]
    (found,) = reasons(base(duration_s=400) + creep, supports=[Support(("P7",), BETA)])
    assert "" not in found[span(330, 400)]


def test_artifacts_are_not_learned_as_a_features_usual_power():
    """Or the same artifact would seem an ever smaller share of it, and pass in the end."""
    onsets_s = np.arange(6, 69, 0.6)
    samples = base(duration_s=80) + blinks(CAP, 80, onsets_s, 600e-6)
    samples += blinks(CAP, 80, [75], 50e-6)
    (found,) = reasons(samples, supports=[Support(("Fp1",), THETA)])
    assert set(found[span(72, 75)]) == {""}
    assert set(found[span(75 + GATE_LAG_S, 75.3)]) == {"blink"}


def test_a_faint_wave_withholds_the_reward_for_as_long_as_it_stays_in_a_window():
    samples = base(duration_s=30) + blinks(CAP, 30, [12, 14, 16, 18], 27e-6)
    samples += blinks(CAP, 30, [21], 10e-6)
    (found,) = reasons(samples, supports=[Support(("Fp1",), THETA)])
    assert set(found[span(21.4, 22.4)]) == {"?faint blinks or movements"}
    assert set(found[span(22.7, 30)]) == {""}


def test_a_new_baseline_may_accept_the_muscle_that_is_there():
    gate = make_gate(supports=[Support(("P7",), BETA)])
    samples = base(duration_s=60) + clench(CAP, 60, 20, 60, 35e-6)
    assert reasons(samples[span(0, 40)], gate=gate)[0, -1] == "muscle"
    gate.accept_muscle()
    assert reasons(samples[span(40, 60)], gate=gate)[0, -1] == ""


def test_bad_channels_are_ignored():
    clean = verdicts(base() + clench(CAP, 20, 10, 12), bad=frozenset({"P7", "P8"}))
    assert clean[span(1, 20)].all()


def test_tolerance_and_hold_are_obeyed():
    samples = base() + blinks(CAP, 20, [10])
    assert verdicts(samples, tolerance=20)[span(1, 20)].all()
    assert not verdicts(samples, hold_s=2)[span(10.2, 12.1)].any()


@given(st.lists(st.tuples(st.integers(0, 9), st.booleans())), st.sampled_from([0.3, 0.5]))
def test_a_usual_level_is_the_quantile_of_the_last_clean_values(steps, quantile):
    usual, kept = UsualLevels(np.array([-1.0]), 5, quantile), []
    for value, clean in steps:
        usual.add(np.array([value], float), np.array([clean]))
        kept += [value] * clean
        assert usual.levels[0] == np.quantile(kept[-5:] or [-1], quantile, method="lower")


def test_the_openbci_recording_is_closed_for_blinks_and_clenches_and_open_for_alpha(data):
    recording = read_recording(data / "formats" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    signal = recording.signal
    supports = [Support(("Ch1",), THETA), Support(("Ch3",), BETA), Support(("Ch7", "Ch8"), (8, 13))]
    frontal, central, at_the_back = reasons(recording.volts(), signal, supports)
    # Model-labelled from a plot of the raw traces.
    blinking = [span(5.1, 6.4), span(15.5, 16.8), span(79.8, 81)]
    assert (np.concatenate([frontal[each] for each in blinking]) != "").mean() > 0.95
    for clenching in span(8.6, 11.2), span(82.2, 85), span(86.3, 88.5):
        assert "" not in central[clenching]
    assert (at_the_back[span(27, 75)] == "").mean() > 0.99


@pytest.mark.parametrize("name", ["S001R02", "S002R02", "S003R02", "S015R02"])
def test_real_eeg_with_closed_eyes_is_nearly_all_clean(data, name):
    recording = read_recording(data / "eegmmidb" / f"{name}.edf", stop_s=59)
    supports = [Support(("Oz", "O1", "O2"), THETA)]
    assert verdicts(recording.volts(), recording.signal, supports=supports)[320:].mean() > 0.9


@pytest.mark.parametrize(("number", "least"), [(1, 0.95), (3, 0.95), (5, 0.8)])
def test_labelled_blinks_are_withheld_from_frontal_theta(data, number, least):
    recording = read_recording(data / "blinks" / f"rest{number}_raw.fif")
    signal, supports = recording.signal, [Support(("Fz",), THETA)]
    clean = verdicts(recording.volts(), signal, supports=supports)
    labelled = [marker for marker in recording.markers if marker.label == "blink"]
    spans = [span(m.onset_s, m.onset_s + m.duration_s + 0.1, signal) for m in labelled]
    assert np.mean([not clean[each].all() for each in spans]) >= least
    assert clean.mean() > 0.5
