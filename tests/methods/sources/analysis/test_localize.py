import mne
import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.signal import Signal
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.recording import Recording
from rtsource.io.tables import read_table
from rtsource.methods.sources.analysis import localize as localize_module
from rtsource.methods.sources.analysis.band_eeg import band_eeg
from rtsource.methods.sources.analysis.imaging import ImagingSettings
from rtsource.methods.sources.analysis.localize import localize
from rtsource.methods.sources.inverses import METHODS
from rtsource.methods.sources.maths.whitening import excess_over
from rtsource.quality.settings import Screening
from tests.commands import refusal, result
from tests.planted import CAP_32, LEFT_HAND_MM, RIGHT_VISUAL_MM, miss_mm, plant, sine

ALPHA = ImagingSettings(band_hz=(8, 13))
HAND = plant({LEFT_HAND_MM: sine(11, 8)})


def recording(volts, sfreq=100.0, channels=CAP_32, **more):
    return Recording.from_volts(Signal(sfreq, channels), volts, **more)


@pytest.mark.parametrize("method", ["kalman", "loreta", "msp"])
def test_a_weak_source_shows_once_a_baseline_at_another_rate_is_subtracted(method):
    eeg = plant({RIGHT_VISUAL_MM: 2 * sine(9, 4), LEFT_HAND_MM: sine(11, 4)})
    rest = recording(plant({RIGHT_VISUAL_MM: 2 * sine(9, 4, 256.0)}, seed=1), 256.0)
    found = localize(recording(eeg), rest, ImagingSettings(method=method, band_hz=(8, 13)))
    assert miss_mm(found.summary()["peak_mni_mm"], LEFT_HAND_MM) < 15


def test_the_excess_over_a_baseline_has_only_what_has_grown():
    rng = np.random.default_rng(0)
    patterns = rng.normal(size=(3, 8))
    patterns -= patterns.mean(axis=1, keepdims=True)
    courses = np.linalg.qr(rng.normal(size=(500, 3)))[0]
    excess = excess_over(courses * [5, 3, 1] @ patterns, courses * [4, 3, 2] @ patterns)
    np.testing.assert_allclose(excess, 3 * np.outer(courses[:, 0], patterns[0]), atol=1e-2)


def test_broken_channels_holes_and_artifacts_are_left_out_aloud():
    eeg = HAND.copy()
    eeg[:, CAP_32.index("O2")] = np.random.default_rng(0).normal(scale=1e-4, size=len(eeg))
    eeg[:, CAP_32.index("F4")] = 0
    eeg[:, CAP_32.index("P8")] = np.nan
    eeg[200:205] = np.nan
    eeg[500:520, [0, 16]] += 3e-3
    summary = localize(recording(eeg), settings=ALPHA).summary()
    assert miss_mm(summary["peak_mni_mm"], LEFT_HAND_MM) < 7
    assert "F4, P8, O2" in summary["notes"][0]
    assert 4 < summary["clean_s"][0] < 7.5


def test_a_long_recording_gives_the_same_map_in_parts(monkeypatch):
    settings = ImagingSettings(method="loreta", band_hz=(8, 13))
    whole = localize(recording(HAND), settings=settings).power
    monkeypatch.setattr(localize_module, "_LONGEST_PART_S", 3)
    parts = localize(recording(HAND), settings=settings).power
    np.testing.assert_allclose(parts, whole, atol=0.05 * whole.max())


@pytest.mark.parametrize("sfreq", [90.0, 250.0, 512.0, 999.7])
def test_filtering_keeps_the_bands_amplitude_and_phase_through_offsets_and_gaps(sfreq):
    volts = 1e-5 * (sine(10, 40, sfreq) + sine(30, 40, sfreq))[:, None] * np.linspace(1, 2, 32)
    gap = round(35 * sfreq)
    volts[gap:] += 0.05
    found = band_eeg(
        recording(volts, sfreq, breaks=[gap]), CAP_32, (8, 13), 100, Screening()
    ).volts[:, 0]
    away_from_ends = np.r_[50:3450, 3550:3950]
    np.testing.assert_allclose(
        found[away_from_ends], 1e-5 * sine(10, 40)[away_from_ends], atol=6e-7
    )


@pytest.mark.parametrize(
    ("eeg", "cause"),
    [
        (recording(HAND[:, :8], channels=CAP_32[:8]), "at least 16"),
        (recording(HAND[:20]), "0.5 s or more"),
        (recording(0 * HAND), "flat or empty"),
    ],
)
def test_what_cannot_be_localised_is_refused(eeg, cause):
    with pytest.raises(DataError, match=cause):
        localize(eeg)


@pytest.mark.parametrize(
    ("person", "method"),
    [*(("S001", method) for method in METHODS), *((p, "kalman") for p in ("S002", "S003", "S015"))],
)
def test_closing_the_eyes_raises_alpha_at_the_back(data, person, method):
    closed, opened = (data / "eegmmidb" / f"{person}R0{run}.edf" for run in (2, 1))
    options = "--method", method, "--band", 8, 13, "--stop", 20
    assert result("localize", closed, "--baseline", opened, *options)["peak_mni_mm"][1] < -55


@pytest.mark.parametrize("method", ["kalman", "sflex"])
def test_alpha_that_both_hemispheres_share_is_not_taken_for_one_deep_source(data, method):
    closed, opened = (data / "hard" / f"S023R0{run}.edf" for run in (2, 1))
    found = result("localize", closed, "--baseline", opened, "--method", method, "--band", 8, 13)
    assert found["peak_mni_mm"][1] < -60
    assert found["peak_region"].startswith(("lateraloccipital", "lingual", "cuneus", "pericalc"))


class TestCommand:
    @pytest.fixture
    def path(self, tmp_path):
        to_raw(recording(HAND, simulated=True)).save(tmp_path / "hand_raw.fif", verbose="error")
        return tmp_path / "hand_raw.fif"

    def test_its_files_agree_with_its_answer(self, path, tmp_path):
        found = result("localize", path, "--out", tmp_path / "out")
        assert miss_mm(found["peak_mni_mm"], LEFT_HAND_MM) < 7
        estimate = mne.read_source_estimate(tmp_path / "out" / "power")
        assert estimate.lh_data.max() == pytest.approx(found["peak_power"], rel=1e-5)
        regions = read_table(tmp_path / "out" / "regions.tsv")
        assert (
            regions.texts("region")[regions.numbers("peak_power").argmax()] == found["peak_region"]
        )
        assert len(read_table(tmp_path / "out" / "connectivity.tsv").rows) == 68 * 67 / 2
        assert "is simulated" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    @pytest.mark.parametrize(
        ("arguments", "cause"),
        [
            (["--method", "kalmann"], "Did you mean 'kalman'"),
            (["--band", 13, 8], "lower edge first"),
            (["--band", 40, 70], "above 50 Hz"),
            (["--forward", "absent-fwd.fif"], "no forward model"),
        ],
    )
    def test_a_mistake_is_named(self, path, arguments, cause):
        assert cause in refusal("localize", path, *arguments)

    def test_a_folder_that_cannot_be_made_is_refused(self, path):
        assert "Cannot write" in refusal("localize", path, "--out", path)


def test_decibels_find_a_weak_source_that_halves_beside_a_strong_one_that_hardly_changes():
    rest = plant({RIGHT_VISUAL_MM: 5 * sine(9, 8), LEFT_HAND_MM: sine(11, 8)}, noise=2e-6)
    task = plant(
        {RIGHT_VISUAL_MM: 6 * sine(9, 8), LEFT_HAND_MM: sine(11, 8) / 2}, noise=2e-6, seed=1
    )
    summary = localize(recording(task), recording(rest), ALPHA, in_decibels=True).summary()
    assert miss_mm(summary["peak_mni_mm"], LEFT_HAND_MM) < 30  # a ratio is as large all around it
    assert -6.5 < summary["peak_power"] < -2


def test_slow_eye_movements_do_not_win_under_the_default_band():
    eeg = plant({LEFT_HAND_MM: sine(11, 8), (30, 62, -15): 8 * sine(1.2, 8)})
    assert miss_mm(localize(recording(eeg)).summary()["peak_mni_mm"], LEFT_HAND_MM) < 10


@pytest.mark.parametrize(
    "own", [{"weighting": "qalpha"}, {"dynamics": "paper"}, {"method": "dsc", "ratio": "90:0"}]
)
def test_the_papers_own_settings_change_the_map_and_keep_the_source(own):
    usual = ImagingSettings(method=own.get("method", "kalman"), band_hz=(8, 13))
    first, second = (
        localize(recording(HAND), None, s) for s in (usual, usual.model_copy(update=own))
    )
    assert not np.allclose(first.power, second.power, rtol=0.01)
    assert miss_mm(second.summary()["peak_mni_mm"], LEFT_HAND_MM) < 15
