"""What the gate measures, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy import integrate, signal

from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
from rtsource.quality.bands import above, blink_band, hum_notches
from rtsource.quality.gate.eyes import HORIZONTAL, VERTICAL, EyePattern, Eyes, typical_blink
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.reach import blink_energy_s, muscle_gain, step_energy_s
from rtsource.quality.gate.traces import MUSCLE, OWN, SLOW, THETA, ArtifactTraces
from rtsource.quality.gate.usual import UsualLevels

POSITIONS = standard_positions()
CAP = ("Fp1", "Fp2", "F3", "Fz", "C3", "Cz", "C4", "P3", "Pz", "Oz")


def test_an_artifacts_share_of_a_band_is_the_integral_of_its_spectrum():
    def blink(hz):
        return 2 * (0.17 * np.exp(-hz / 3.2) / (1 + (hz / 10) ** 4)) ** 2

    assert blink_energy_s((4, 13)) == pytest.approx(integrate.quad(blink, 4, 13)[0], rel=1e-3)
    assert step_energy_s((4, 13)) == pytest.approx((1 / 4 - 1 / 13) / (2 * np.pi**2), rel=1e-3)
    power = 9 - 8 * (np.arctan(13 / 8) - np.arctan(4 / 8))
    assert muscle_gain((4, 13)) == pytest.approx(power / 35, rel=1e-3)


def test_a_usual_level_is_the_quantile_of_its_own_last_clean_values():
    rng = np.random.default_rng(0)
    usual = UsualLevels(np.full(3, -1.0), 7, 0.3)
    kept = [[], [], []]
    for _ in range(60):
        values = rng.integers(0, 20, 3).astype(float)
        is_clean = rng.random(3) < 0.6
        usual.add(values, is_clean)
        for series in np.flatnonzero(is_clean):
            kept[series].append(values[series])
        expected = [np.quantile(own[-7:] or [-1], 0.3, method="lower") for own in kept]
        assert usual.levels.tolist() == expected
    assert usual.counts.tolist() == [len(own) for own in kept]


@pytest.mark.parametrize(
    ("sfreq", "band_hz", "own_hz", "muscle_hz"),
    [
        (500, (8, 13), (8, 13), (33, 100)),
        (500, (30, 40), (30, 40), (45, 112)),
        (100, (60, 70), (44.1, 49), (75, 142)),
    ],
)
def test_the_traces_are_scipys_filters_of_the_weighted_channels(sfreq, band_hz, own_hz, muscle_hz):
    rng = np.random.default_rng(0)
    volts = 100 + rng.normal(size=(60, 4))
    without_blinks = 100 + rng.normal(size=(60, 4))
    weights = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0.75, -0.25, -0.25, -0.25], [2, 1, 1, 3]]).T
    blinks_removed = np.array([False, False, False, True])
    mixing = np.array([[0.5, -2.0]])
    traces = ArtifactTraces(sfreq, weights.astype(float), blinks_removed, [band_hz] * 4, mixing)
    traces.measure(rng.normal(size=(5, 4)), rng.normal(size=(5, 4)), 5)
    traces.reset()
    traces.measure(volts[:50], without_blinks[:50], 50)
    powers, peaks = traces.measure(volts[50:], without_blinks[50:], 5)

    sums = np.where(
        blinks_removed, (without_blinks - volts[0]) @ weights, (volts - volts[0]) @ weights
    )
    sums[:, 0] = sums[:, 1:3] @ mixing[0]
    filters = {
        SLOW: blink_band(sfreq),
        MUSCLE: above(*muscle_hz, sfreq),
        OWN: signal.butter(2, own_hz, "bandpass", fs=sfreq, output="sos"),
        THETA: signal.butter(2, (3.5, 8), "bandpass", fs=sfreq, output="sos"),
    }
    assert len(filters) == powers.shape[1]
    for trace, sos in filters.items():
        rows = signal.sosfilt(np.vstack([hum_notches(sfreq), sos]), sums, axis=0)[50:]
        for number, block in enumerate(np.split(rows, 2)):
            np.testing.assert_allclose(powers[number, trace], np.mean(block**2, axis=0))
            if trace in (SLOW, MUSCLE):
                farthest = block[np.abs(block).argmax(axis=0), np.arange(4)]
                np.testing.assert_allclose(peaks[number, trace], farthest)


def outputs_of(*supports, channels=CAP, positions=POSITIONS):
    return Outputs(channels, positions, np.zeros((len(channels), 2)), supports)


def test_an_electrode_is_watched_itself_and_against_its_six_nearest_neighbours():
    outputs = outputs_of(Support(("Oz", "Cz"), (4, 8)), Support(("Fz",), weights=np.ones((1, 1))))
    assert outputs.owners.tolist() == [-1, -1, 0, 0, 0, 0, 1]
    assert outputs.origins.tolist() == [0, 1, 2, 3, 2, 3, 6]
    assert outputs.bands_hz == [(8, 13)] * 2 + [(4, 8)] * 4 + [(1, 40)]
    of_oz = dict(zip(CAP, outputs.derivations[:, 4], strict=True))
    assert of_oz["Oz"] == 1
    assert [of_oz[name] for name in ("Pz", "P3", "Cz", "C3", "C4")] == [-1 / 6] * 5
    assert (of_oz["Fp1"], of_oz["Fp2"], sum(of_oz.values())) == (0, 0, pytest.approx(0))


@pytest.mark.parametrize(
    ("n_cap", "n_own", "n_columns"), [(10, 8, 16), (10, 9, 9), (3, 1, 2), (2, 1, 1)]
)
def test_only_a_few_electrodes_of_a_cap_of_three_or_more_get_contrasts(n_cap, n_own, n_columns):
    outputs = outputs_of(Support(CAP[:n_own]), channels=CAP[:n_cap])
    assert np.count_nonzero(outputs.owners == 0) == n_columns


@pytest.mark.parametrize(
    ("channels", "weights"),
    [
        (("Cz", "Pz", "x"), [1, -0.5, -0.5]),
        (("Cz", "Pz", "Oz", "x"), [1, -0.5, -0.5, 0]),
        (("x", "Pz", "Oz", "y", "z"), [1, -0.25, -0.25, -0.25, -0.25]),
    ],
)
def test_without_places_all_other_electrodes_are_neighbours(channels, weights):
    outputs = outputs_of(Support(channels[:1]), channels=channels)
    assert outputs.derivations[:, -1].tolist() == weights


def test_a_bad_electrode_is_not_judged_unless_its_support_has_no_other():
    outputs = outputs_of(Support(("Oz", "Cz")), Support(("Oz",), blinks_removed=True))
    assert outputs.blinks_removed.tolist() == [0, 0, 0, 0, 0, 0, 1, 1]
    values = 2.0 ** np.arange(8)
    assert outputs.means(values).tolist() == [[(4 + 8) / 2, 64], [(16 + 32) / 2, 128]]
    outputs.leave_out({"Oz"})
    assert outputs.measured.tolist() == [1, 1, 0, 1, 0, 1, 0, 0]
    assert outputs.judged.tolist() == [1, 1, 0, 1, 0, 1, 1, 1]
    assert outputs.means(values).tolist() == [[8, 64], [32, 128]]


def test_a_typical_blink_falls_from_the_forehead_to_the_back_of_the_head():
    names = ("Fp1", "AF3", "F3", "Fz", "FCz", "Cz", "Pz", "Oz", "x")
    heights = typical_blink(names, POSITIONS)
    assert heights[[0, 3, 5, 7]] == pytest.approx([1, 0.4, 0.21, 0.08], abs=0.04)
    assert (np.diff(heights[:-1]) < 0).all()
    assert np.isnan(heights[-1])
    assert typical_blink(("F3",), POSITIONS) == pytest.approx(
        typical_blink(("F4",), POSITIONS), 0.05
    )


@pytest.mark.parametrize(
    ("channels", "sees_blinks", "hindmost"),
    [
        (CAP, True, ("P3", "Pz", "Oz")),
        (("Fz", "Cz"), True, ("Cz",)),
        (("Cz", "Oz"), False, ("Oz",)),
        (("O1", "O2", "x"), False, ("O1", "O2", "x")),
    ],
)
def test_blinks_are_seen_from_fz_forward_and_alpha_at_the_back(channels, sees_blinks, hindmost):
    eyes = Eyes(channels, POSITIONS)
    assert eyes.sees_blinks == sees_blinks
    expected = np.isin(channels, hindmost) / len(hindmost)
    assert eyes.derivations[:, eyes.hindmost] == pytest.approx(expected)


def test_the_eyes_traces_begin_as_the_foremost_ring_and_half_the_right_less_the_left():
    eyes = Eyes(CAP, POSITIONS)
    weights = eyes.derivations[:, 2:] @ eyes.mixing.T
    assert weights[:, VERTICAL].tolist() == [0.5, 0.5, *[0] * 8]
    assert weights[:, HORIZONTAL].tolist() == [-0.25, 0.5, -0.25, *[0] * 7]
    one_sided = Eyes(("Fp1", "Fz", "C4"), POSITIONS)
    assert not (one_sided.derivations[:, 2:] @ one_sided.mixing[HORIZONTAL]).any()


def test_a_guessed_gain_is_relative_to_the_foremost_ring_and_whole_where_there_is_no_place():
    channels = ("Fz", "Oz", "x")
    fz, oz, _ = typical_blink(channels, POSITIONS)
    gains = Eyes(channels, POSITIONS).guess_gains(np.array([[1, 0, 0], [-1, 1, 0], [0, 0, 1]]).T)
    assert gains == pytest.approx([1, 1 - oz / fz, 1])
    assert Eyes(("Oz",), POSITIONS).guess_gains(np.ones((1, 1))) == pytest.approx(oz)


def test_after_four_quiet_epochs_the_vertical_trace_is_the_beamformer_of_the_last_sixty():
    channels = ("Fz", "Cz")
    eyes = Eyes(channels, POSITIONS)
    pattern = typical_blink(channels, POSITIONS)
    pattern /= pattern[0]
    rng = np.random.default_rng(0)
    covariance = np.zeros((2, 2))
    for epoch in range(1, 70):
        volts = 1e-5 * rng.normal(size=(10, 2)) @ [[1, 1], [0, 0.5]]
        eyes.learn_quiet(volts @ eyes.derivations)
        covariance += (volts.T @ volts / 10 - covariance) / min(epoch, 60)
        weights = np.linalg.solve(covariance + 0.05 * covariance.trace() / 2 * np.eye(2), pattern)
        expected = weights / (weights @ pattern) if epoch >= 4 else [1, 0]
        assert eyes.vertical(np.eye(2)) == pytest.approx(expected)


def test_the_eyes_gain_is_a_fading_regression_in_which_the_guess_counts_as_one_small_blink():
    pattern = EyePattern(np.array([1.0, 0.0, 0.5, 0.5]))
    blink = 60e-6 * np.array([1.0, -1.0])
    slow = np.outer(blink, [1.0, 0.0, 0.2, 0.2])
    for _ in range(2):
        pattern.learn(slow, moved=np.array([True, False]), outputs=np.array([1, 1, 1, 0], bool))
    weights = [0.95**2 * 30**2, 0.95 * 60**2, 60**2]
    learned = np.average([0.5, 0.2, 0.2], weights=weights)
    np.testing.assert_allclose(pattern.gains, [[1, 0, learned, 0.5], [1, 0, 0.5, 0.5]])
