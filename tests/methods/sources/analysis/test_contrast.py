import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from rtsource.core.errors import ConfigError
from rtsource.core.events import Marker
from rtsource.core.plain import plain
from rtsource.core.signal import Signal
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.recording import Recording
from rtsource.io.tables import read_table, write_table
from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.sources.analysis.contrast import contrast
from rtsource.methods.sources.analysis.imaging import ImagingSettings
from rtsource.methods.sources.analysis.trials import Trials, marker_trials
from rtsource.methods.sources.maths.statistics import find_clusters
from tests.commands import refusal, result
from tests.planted import (
    CAP_32,
    LEFT_HAND_MM,
    RIGHT_VISUAL_MM,
    head_32,
    miss_mm,
    plant,
    sine,
    source_at,
)

N_TRIALS = 20
LORETA = ImagingSettings(method="loreta", band_hz=(8, 13))
QUICKLY = ("--method", "loreta", "--band", 8, 13)


def session(seed=0, marker_s=2.0):
    """Return trials of 2 s, in which moving halves the hand area's rhythm."""
    rng, moving = np.random.default_rng(seed), np.arange(N_TRIALS) % 2
    hand, visual = rng.uniform(0.9, 1.1, (2, N_TRIALS))
    courses = {
        LEFT_HAND_MM: np.repeat(hand / (1 + moving), 200) * sine(11, 2 * N_TRIALS),
        RIGHT_VISUAL_MM: np.repeat(visual, 200) * sine(9, 2 * N_TRIALS),
    }
    markers = [Marker(2.0 * i, ("rest", "move")[m], marker_s) for i, m in enumerate(moving)]
    volts = plant(courses, noise=8e-6, seed=seed)
    return Recording.from_volts(Signal(100.0, CAP_32), volts, markers=markers)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contrast")
    to_raw(session()).save(folder / "eeg_raw.fif", verbose="error")
    rows = [
        ("eeg_raw.fif", 2 * i, 2, (7, 2)[i % 2] + i / 100, ("rest", "move")[i % 2], i % 3, i % 8)
        for i in range(N_TRIALS)
    ]
    columns = ("eeg", "onset", "duration", "calm", "task", "colour", "film")
    write_table(folder / "trials.tsv", columns, rows)
    write_table(folder / "grouped.tsv", (*columns[:-1], "group"), rows)
    write_table(folder / "late.tsv", columns, [*rows, ("eeg_raw.fif", 2000, 2, 1, "move", 0, 0)])
    return folder


def test_markers_give_a_corrected_effect_at_the_source_and_none_at_the_bystander(folder):
    arguments = "--conditions", "move", "rest", "--band", 8, 13, "--out", folder / "out"
    found = result("contrast", folder / "eeg_raw.fif", *arguments)
    sources = read_table(folder / "out" / "sources.tsv")
    change_db = sources.numbers("change_db")
    assert -6 < change_db[source_at(LEFT_HAND_MM)] < -2  # noise dilutes the true 6 dB
    assert miss_mm(head_32().cortex.positions_mm[change_db.argmin()], LEFT_HAND_MM) < 20
    assert found["peak_t"] < -found["t_corrected"] < -found["t_uncorrected"]
    regions = read_table(folder / "out" / "regions.tsv")
    p = dict(zip(regions.texts("region"), regions.numbers("p_corrected"), strict=True))
    assert p["postcentral_lh"] < 0.01 < 0.05 < p["lateraloccipital_rh"]
    assert (folder / "out" / "t-lh.stc").is_file()


def test_high_and_low_ratings_give_the_same_map_as_the_classes_behind_them(folder):
    rated = result("contrast", folder / "trials.tsv", "--column", "calm", "--split", 5, *QUICKLY)
    classed = result("contrast", folder / "trials.tsv", "--column", "task", *QUICKLY)
    assert rated["conditions"] == {"calm > 5": 10, "calm <= 5": 10}
    assert list(classed["conditions"]) == ["move", "rest"]
    assert rated["peak_t"] == pytest.approx(-classed["peak_t"])
    assert rated["peak_t"] > rated["t_corrected"]


def test_labels_that_mean_nothing_pass_nothing(folder):
    arguments = "--column", "colour", "--conditions", 0, 1, *QUICKLY
    assert result("contrast", folder / "trials.tsv", *arguments)["n_corrected"] == 0


def test_trials_of_one_group_count_once(folder):
    found = result("contrast", folder / "grouped.tsv", "--column", "calm", *QUICKLY)
    assert found["degrees_of_freedom"] == 8 - 2


def test_several_people_are_tested_across_people():
    people = [session(seed) for seed in range(7)]
    trials = [
        Trial(own, 2.0 * i, 2.0 * i + 2, ("rest", "move")[i % 2], subject=f"p{n}")
        for n, own in enumerate(map(TrialFile.of, people))
        for i in range(8)
    ]
    summary = contrast(Trials(("rest", "move"), trials), LORETA).summary()
    assert summary["degrees_of_freedom"] == 6
    assert summary["peak_t"] > 0
    assert summary["peak_p_corrected"] < 0.05
    assert summary["clusters"][0]["p"] < 0.05
    assert miss_mm(summary["clusters"][0]["peak_mni_mm"], LEFT_HAND_MM) < 30
    assert "postcentral_lh" in summary["regions_passing"]


def test_clusters_pass_in_one_null_map_of_twenty():
    rng, ring = (
        np.random.default_rng(0),
        sparse.csr_array(sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(60, 60))),
    )
    maps = uniform_filter1d(rng.normal(size=(200, 7, 60)), 8)
    found = [find_clusters(each, ring, rng) for each in maps]
    assert 2 <= sum(any(cluster.p < 0.05 for cluster in each) for each in found) <= 16


@pytest.mark.parametrize("method", ["msp", "sflex"])
def test_a_source_with_no_power_is_never_significant(method):
    settings = ImagingSettings(method=method, band_hz=(8, 13))
    t_map = contrast(marker_trials([session()], ("move", "rest")), settings).map
    assert np.abs(t_map.difference[t_map.p_corrected < 0.05]).min() > 0.01


@pytest.mark.parametrize(("length", "n_tested"), [(10, None), (1, 10)])
def test_conditions_in_few_long_stretches_get_no_p(length, n_tested):
    own = TrialFile.of(session())
    trials = [Trial(own, 2.0 * i, 2.0 * i + 2, "ab"[i // length % 2]) for i in range(N_TRIALS)]
    summary = plain(contrast(Trials(("a", "b"), trials), LORETA).summary())
    assert (summary["p"] is None) == (summary["n_corrected"] is None) == (n_tested is None)
    assert any("drift" in note for note in summary["notes"]) == (n_tested is None)
    assert summary["peak_change_db"] != 0


def test_markers_without_a_duration_need_a_window():
    instants = [session(marker_s=0.0)]
    with pytest.raises(ConfigError, match="`window_s=`"):
        marker_trials(instants, ("move", "rest"))
    summary = contrast(marker_trials(instants, ("move", "rest"), (1.5, 4)), LORETA).summary()
    assert "1 of 20 trials are left out" in summary["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["eeg_raw.fif"], "with --conditions,"),
        (["eeg_raw.fif", "--conditions", "mvoe", "rest"], "Did you mean 'move'"),
        (["eeg_raw.fif", "--conditions", "rest", "rest"], "two different"),
        (["eeg_raw.fif", "eeg_raw.fif", "--conditions", "move", "rest"], "twice"),
        (["trials.tsv", "--column", "clam"], "Did you mean 'calm'"),
        (["trials.tsv", "--column", "calm", "--split", "9"], "both sides"),
        (["trials.tsv", "--column", "calm", "--split", "7.15"], "3 or more"),
        (["trials.tsv", "--column", "task", "--conditions", "a", "b"], "holds move, rest"),
        (["late.tsv", "--column", "calm"], "line 22"),
    ],
)
def test_a_mistake_is_named(folder, arguments, cause):
    arguments = [folder / a if a.endswith((".fif", ".tsv")) else a for a in arguments]
    assert cause in refusal("contrast", *arguments)
